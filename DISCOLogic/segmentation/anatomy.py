"""The body, the bones and the chest cavity of one scan.

In this module and those that it calls, lengths are an adult's millimetres, and `step` is a voxel's size in them. So in
a smaller chest a voxel counts for more.
"""

from dataclasses import dataclass

import numpy as np

from ..geometry import morphology, tallies
from ..geometry.resample import averaged, interpolated
from ..geometry.volume import Volume
from .body import SKIN_HU, Spine, cortical_bone, find_body, find_spine
from .cavity import cavity_depth, without_trachea
from .rib_cage import find_rib_cage

_STEP_MM = 2.5
_SMALLEST_ADULT_LUNGS_ML = 2500
_ADULT_LUNGS_WIDTH_MM = 280
_THINNEST_WALL_MM = 10
_MARGIN_MM = 25
_BONE_HU = 150


@dataclass(frozen=True, eq=False)
class Anatomy:
    """All on one isotropic grid along the LPS axes."""

    lungs: Volume
    body: Volume
    """The patient with the lungs and all inner gas, without the table, blankets and cables."""
    bones: Volume
    """The skeleton outside the cavity, with solid vertebral bodies."""
    depth_mm: Volume
    """About the signed distance to the sliding surface, positive inside the cavity."""
    scale: float


def scale_of(lungs: Volume) -> float:
    """The size of a chest beside an adult's, at most 1. `lungs` runs from 0 to 1, along the LPS axes.

    Where a scan holds only a part of the lungs, their width tells more than their volume.
    """
    voxels = lungs.values.sum() if lungs.values.dtype.kind == "f" else np.count_nonzero(lungs.values)
    by_volume = (float(voxels) * lungs.voxel_ml / _SMALLEST_ADULT_LUNGS_ML) ** (1 / 3)
    if by_volume >= 1:
        return 1.0
    columns = np.flatnonzero(lungs.values.any(axis=(0, 1)))
    width_mm = float(np.ptp(columns) * lungs.grid.spacing[2]) if len(columns) else 0
    return min(max(by_volume, width_mm / _ADULT_LUNGS_WIDTH_MM), 1.0)


def find_anatomy(scan: Volume, mask: Volume) -> Anatomy | None:
    """None if the scan shows no chest wall with ribs. Both lie along the LPS axes, and `mask` runs from 0 to 1."""
    scale = scale_of(mask)
    grid = scan.grid.with_spacing(max(_STEP_MM * scale, min(scan.grid.spacing.min(), _STEP_MM)))
    hounsfield, lungs = averaged(scan, grid), Volume(averaged(mask, grid).values > 0.5, grid)
    if not lungs.values.any():
        return None
    step = float(grid.spacing[0] / scale)
    body, bones = np.zeros((2, *grid.shape), bool)
    box = morphology.bounding_box((hounsfield.values > SKIN_HU) | lungs.values, 2)
    body[box] = find_body(hounsfield.values[box], lungs.values[box], step)
    if _is_cropped_to_lungs(body, lungs.values, step):
        return None

    box = morphology.bounding_box(body, round(_MARGIN_MM / step))
    values, patient = hounsfield.values[box], body[box]
    lobes = lungs.cropped(box).with_values(without_trachea(lungs.values[box], step))
    under_skin = morphology.eroded(patient, 1) & ~lobes.values
    cortex = cortical_bone(values, step) & under_skin
    spine = find_spine(values, cortex, tallies.centre(patient[morphology.bounding_box(lobes.values)[0]]), step)
    cage = find_rib_cage(values, lobes.values, cortex, patient, spine, step)
    if cage is None:
        return None
    depth_mm = interpolated(cavity_depth(cage, spine, lobes, step), grid)
    outside = under_skin & (depth_mm.values[box] < 0)
    bones[box] = (morphology.closed((values > _BONE_HU) & outside, 1.5) | _vertebrae(spine, values.shape)) & outside
    return Anatomy(lungs, Volume(body, grid), Volume(bones, grid), depth_mm, scale)


def _is_cropped_to_lungs(body: np.ndarray, lungs: np.ndarray, step: float) -> bool:
    """A narrow field of view may take the wall from two sides, but not from three."""
    sides = zip(morphology.bounding_box(body)[1:], morphology.bounding_box(lungs)[1:], strict=True)
    walls = [wall for outer, inner in sides for wall in (inner.start - outer.start, outer.stop - inner.stop)]
    return sorted(walls)[2] * step < _THINNEST_WALL_MM


def _vertebrae(spine: Spine, shape: tuple[int, ...]) -> np.ndarray:
    z, y, x = np.ix_(*map(np.arange, shape))
    return np.square(y - spine.y[z]) < np.square(spine.radius[z]) - np.square(x - spine.x[z])
