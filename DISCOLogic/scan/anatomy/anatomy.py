"""The body, the bones and the chest cavity of one scan.

In this module and those that it calls, lengths are an adult's millimetres, and `step` is a voxel's size in them. So in
a smaller chest a voxel counts for more.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry import morphology, tallies
from ...geometry.grid import Box
from ...geometry.resample import averaged, interpolated
from ...geometry.volume import Volume
from ...norms import AERATED_HU, RIB_MM, SOFT_TISSUE_HU, STEP_MM, WALL_MM
from ...runtime.once import computed_once
from .body import Spine, cortical_bone, find_body, find_spine
from .cavity import cavity_depth, without_trachea
from .rib_cage import RibCage, find_rib_cage


@dataclass(frozen=True, eq=False)
class _Skeleton:
    """What was found of it, within a box around the body."""

    box: Box
    cage: RibCage
    spine: Spine
    lungs: Volume
    """Without the trachea."""
    under_skin: np.ndarray
    is_dense: np.ndarray


@dataclass(frozen=True, eq=False)
class Anatomy:
    """All on one isotropic grid along the LPS axes. Only a fixed scan is asked for its bones and its cavity."""

    lungs: Volume
    body: Volume
    """The patient with the lungs and all inner gas, without the table, blankets and cables."""
    scale: float
    _skeleton: _Skeleton

    @computed_once
    def depth_mm(self) -> Volume:
        """About the signed distance to the sliding surface, positive inside the cavity."""
        found, step = self._skeleton, float(self.body.grid.spacing[0] / self.scale)
        return interpolated(cavity_depth(found.cage, found.spine, found.lungs, step), self.body.grid)

    @computed_once
    def bones(self) -> Volume:
        """The skeleton outside the cavity, with solid vertebral bodies."""
        found, bones = self._skeleton, np.zeros(self.body.grid.shape, bool)
        outside = found.under_skin & (self.depth_mm.values[found.box] < 0)
        solid = morphology.closed(found.is_dense & outside, 1.5) | _vertebrae(found.spine, outside.shape)
        bones[found.box] = solid & outside
        return self.body.with_values(bones)

    def with_depth(self, depth_mm: Volume) -> "Anatomy":
        """Give a copy with another sliding surface, and the same bones."""
        other = replace(self)
        vars(other).update(depth_mm=depth_mm, bones=self.bones)
        return other


def find_anatomy(scan: Volume, mask: Volume, scale: float) -> Anatomy | None:
    """Find the body and the rib cage, or None if no ribs show. Both volumes lie along the LPS axes."""
    grid = scan.grid.with_spacing(max(STEP_MM * scale, min(scan.grid.spacing.min(), STEP_MM)))
    hounsfield, lungs = averaged(scan, grid), Volume(averaged(mask, grid).values > 0.5, grid)
    if not lungs.values.any():
        return None
    step = float(grid.spacing[0] / scale)
    body = np.zeros(grid.shape, bool)
    box = morphology.bounding_box((hounsfield.values > AERATED_HU) | lungs.values, 2)
    body[box] = find_body(hounsfield.values[box], lungs.values[box], step)
    if _is_cropped_to_lungs(body, lungs.values, step):
        return None

    box = morphology.bounding_box(body, round(WALL_MM / step))  # so that the sliding surface can close within it
    values, patient = hounsfield.values[box], body[box]
    lobes = lungs.cropped(box).with_values(without_trachea(lungs.values[box], step))
    under_skin = morphology.eroded(patient, 1) & ~lobes.values
    cortex = cortical_bone(values, step) & under_skin
    spine = find_spine(values, cortex, tallies.centre(patient[morphology.bounding_box(lobes.values)[0]]), step)
    cage = find_rib_cage(values, lobes.values, cortex, patient, spine, step)
    if cage is None:
        return None
    return Anatomy(
        lungs, Volume(body, grid), scale, _Skeleton(box, cage, spine, lobes, under_skin, values > SOFT_TISSUE_HU)
    )


def _is_cropped_to_lungs(body: np.ndarray, lungs: np.ndarray, step: float) -> bool:
    """Tell whether the wall is missing on three sides. A narrow field of view may take it from two."""
    sides = zip(morphology.bounding_box(body)[1:], morphology.bounding_box(lungs)[1:], strict=True)
    walls = [wall for outer, inner in sides for wall in (inner.start - outer.start, outer.stop - inner.stop)]
    return sorted(walls)[2] * step < RIB_MM


def _vertebrae(spine: Spine, shape: tuple[int, ...]) -> np.ndarray:
    z, y, x = np.ix_(*map(np.arange, shape))
    return np.square(y - spine.y[z]) < np.square(spine.radius[z]) - np.square(x - spine.x[z])
