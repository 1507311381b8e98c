"""The coarse, isotropic volume in which the lungs are found, and the way back to the scan's own grid."""

import numpy as np

from ..geometry.field_of_view import FieldOfView
from ..geometry.grid import Grid
from ..geometry.morphology import bounding_box
from ..geometry.resample import averaged, lazily_interpolated
from ..geometry.volume import Volume

_STEP_MM = 2.0
_MOST_VOXELS = 40e6
_HU_RANGE = (-1024, 200)  # padding and bone would shift the edges that they blur into
_SMALLEST_ADULT_SECTION_MM2 = 30_000
_TISSUE_HU = -250
_SAMPLES_PER_AXIS = 64


def body_size(scan: Volume) -> float:
    """The body's lengths as a share of an adult's, 1 at most, from the tissue in its largest axial section."""
    sample = sampled(scan, _SAMPLES_PER_AXIS)
    section = np.count_nonzero(sample.values > _TISSUE_HU, axis=(1, 2)).max() * sample.grid.spacing[1:].prod()
    return float(min(np.sqrt(section / _SMALLEST_ADULT_SECTION_MM2), 1.0)) or 1.0


def sampled(volume: Volume, count: int) -> Volume:
    """At least `count` voxels along each axis that has as many, in the order and sense nearest to LPS."""
    sample = volume.cropped(tuple(slice(0, None, max(length // count, 1)) for length in volume.grid.shape)).reoriented()
    return sample.with_values(np.ascontiguousarray(sample.values))


def coarse_scan(scan: Volume, size: float) -> Volume:
    """The scan averaged along its own axes, in the order and sense nearest to LPS. Most of its noise goes too.

    `size` is the chest's lengths as a share of an adult's.
    """
    extent = scan.grid.spacing * scan.grid.shape
    step_mm = max(
        _STEP_MM * size, min(scan.grid.spacing.min() / 2, _STEP_MM), (extent.prod() / _MOST_VOXELS) ** (1 / 3)
    )
    coarse = averaged(
        scan, scan.grid.centred(step_mm, np.maximum(np.rint(extent / step_mm), 1)), _HU_RANGE
    ).reoriented()
    return coarse.with_values(np.rint(coarse.values).astype(np.int16, "C"))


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
