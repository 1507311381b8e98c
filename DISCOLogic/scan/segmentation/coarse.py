"""The coarse, isotropic scan in which the patient and the lungs are found, and the way back to the scan's own grid."""

from dataclasses import dataclass

import numpy as np

from ...geometry.field_of_view import FieldOfView
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.resample import averaged, lazily_interpolated
from ...geometry.volume import Volume
from ...norms import AERATED_HU, AIR_HU, PARENCHYMA_HU
from ...runtime.once import computed_once
from .room import inner_air

_STEP_MM = 2.0  # the trachea's wall and the diaphragm still show, and most noise is gone
_MOST_VOXELS = 40e6  # bounds the memory, whatever the header says
_HU_RANGE = (-1024, 200)  # padding and bone would shift the edges that they blur into
_SMALLEST_ADULT_SECTION_MM2 = 30_000  # of tissue, in the widest slice of a slight woman's chest
_SAMPLES_PER_AXIS = 64  # enough to measure a section to a few percent


@dataclass(frozen=True, eq=False)
class CoarseScan:
    """A scan averaged along its own axes, in the order and sense nearest to LPS."""

    image: Volume
    field_of_view: FieldOfView
    size: float
    """The patient's lengths as a share of an adult's, 1 at most."""
    scanned: np.ndarray
    inner_air: np.ndarray
    """The air inside the patient."""
    flanked: np.ndarray
    """All that has the patient on two opposite sides."""

    @property
    def step_mm(self) -> float:
        """A voxel's size in an adult's millimetres."""
        return float(self.image.grid.spacing[0] / self.size)

    @computed_once
    def room(self) -> np.ndarray:
        """The air around the patient, with the foam and the blankets in it."""
        return (self.image.values < AERATED_HU) & self.scanned & ~self.inner_air

    @property
    def surely_room(self) -> np.ndarray:
        """The part of the room that is too light for lung, even if a gap in the chest wall should join the two."""
        return self.room & (self.image.values < PARENCHYMA_HU)

    def marked(self, mask: Volume) -> np.ndarray:
        """Find the voxels that lie in a mask on the scan's grid."""
        fine = mask.strided(self.image.grid.spacing[0]).reoriented()
        return averaged(fine.with_values((fine.values > 0).view(np.uint8)), self.image.grid).values > 0.5

    def weight_g(self, inside: np.ndarray) -> float:
        """Weigh the aerated tissue in a mask. A rim of chest wall would outweigh it."""
        values = self.image.values[inside]
        return float(np.sum(1 - values[values < AERATED_HU] / AIR_HU)) * self.image.voxel_ml


def coarse_scan(scan: Volume, field_of_view: FieldOfView) -> CoarseScan:
    """Average a scan to voxels that suit the patient's size, and find the air inside the patient."""
    size, extent = _body_size(scan, field_of_view), scan.grid.spacing * scan.grid.shape
    step_mm = max(
        _STEP_MM * size, min(scan.grid.spacing.min() / 2, _STEP_MM), (extent.prod() / _MOST_VOXELS) ** (1 / 3)
    )
    grid = scan.grid.centred(step_mm, np.maximum(np.rint(extent / step_mm), 1))
    coarse = averaged(scan, grid, _HU_RANGE).reoriented()
    scanned = field_of_view.unmixed_on(coarse.grid)
    sources = _across_gaps(scanned)
    hounsfield, scanned = np.rint(coarse.values).astype(np.int16, "C")[sources], scanned[sources]
    inner, flanked = inner_air(hounsfield, scanned, step_mm / size)
    return CoarseScan(coarse.with_values(hounsfield), field_of_view, size, scanned, inner, flanked)


def sampled(volume: Volume) -> Volume:
    """Take a regular sample of a volume's voxels, in the order and sense nearest to LPS."""
    box = tuple(slice(0, None, max(length // _SAMPLES_PER_AXIS, 1)) for length in volume.grid.shape)
    sample = volume.cropped(box).reoriented()
    return sample.with_values(np.ascontiguousarray(sample.values))


def _body_size(scan: Volume, field_of_view: FieldOfView) -> float:
    sample = sampled(scan)
    tissue = (sample.values > AERATED_HU) & field_of_view.on(sample.grid)
    section = np.count_nonzero(tissue, axis=(1, 2)).max() * sample.grid.spacing[1:].prod()
    return float(min(np.sqrt(section / _SMALLEST_ADULT_SECTION_MM2), 1.0)) or 1.0


def _across_gaps(scanned: np.ndarray) -> np.ndarray:
    """Give each slice its source. Blank ones in the scan's midst take the next, or they would cut a lung in two."""
    sources, shown = np.arange(len(scanned)), np.flatnonzero(scanned.any(axis=(1, 2)))
    if len(shown):
        sources[shown[0] : shown[-1]] = shown[np.searchsorted(shown, sources[shown[0] : shown[-1]])]
    return sources


def labels_on(grid: Grid, level_sets: dict[int, Volume], within: FieldOfView | None) -> Volume:
    """Give each label the voxels of the scan's grid at which its level-set function, interpolated, is positive.

    Where two labels claim a voxel, the higher one gets it.
    """
    labels = Volume(np.zeros(grid.shape, np.uint8), grid)
    for label, level_set in level_sets.items():
        if not (inside := level_set.values > 0).any():
            continue
        level_set = level_set.cropped(bounding_box(inside, margin=2)).reoriented(grid.direction)
        part = labels.cropped(grid.box_around(level_set.grid.corners()))
        levels, scanned = lazily_interpolated(level_set, part.grid), within.on(part.grid) if within else None
        for slices in part.grid.slabs():
            inside = levels.slab(slices) > 0
            if scanned is not None:
                inside &= scanned[slices]
            np.maximum(part.values[slices], inside.view(np.uint8) * np.uint8(label), out=part.values[slices])
    return labels
