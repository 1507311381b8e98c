"""The coarse, isotropic volume in which the lungs are found, and the way back to the scan's own grid."""

import numpy as np

from ..geometry.grid import Grid
from ..geometry.morphology import bounding_box
from ..geometry.resample import averaged, interpolated
from ..geometry.volume import Volume

_STEP_MM = 2.0
_SMALL_SCAN_MM3, _SMALL_SCAN_STEP_MM = 4e6, 1.5
_MOST_VOXELS = 40e6
_HU_RANGE = (-1024, 200)  # padding and bone would shift the edges that they blur into


def coarse_scan(scan: Volume) -> Volume:
    """The scan averaged along its own axes, in the order and sense nearest to LPS. Most of its noise goes too."""
    extent = scan.grid.spacing * scan.grid.shape
    step_mm = max(_STEP_MM, (extent.prod() / _MOST_VOXELS) ** (1 / 3))
    if extent.prod() < _SMALL_SCAN_MM3:
        step_mm = _SMALL_SCAN_STEP_MM
    coarse = averaged(
        scan, scan.grid.centred(step_mm, np.maximum(np.rint(extent / step_mm), 1)), _HU_RANGE
    ).reoriented()
    return coarse.with_values(np.rint(coarse.values).astype(np.int16, "C"))


def labels_on(grid: Grid, level_sets: dict[int, Volume]) -> Volume:
    """Give each label the voxels of the scan's grid at which its level-set function, interpolated, is positive."""
    labels = Volume(np.zeros(grid.shape, np.uint8), grid)
    for label, level_set in level_sets.items():
        if not (inside := level_set.values > 0).any():
            continue
        level_set = level_set.cropped(bounding_box(inside, margin=2)).reoriented(grid.direction)
        part = labels.cropped(grid.box_around(level_set.grid.corners()))
        for slices in part.grid.slabs():
            np.copyto(part.values[slices], label, where=interpolated(level_set, part.grid.slab(slices)).values > 0)
    return labels
