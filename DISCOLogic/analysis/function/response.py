"""The parametric response map (Galbán et al. 2012), on the fixed scan's grid."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.sampling import sample_nearest
from ...runtime import parallel
from ...runtime.parallel import kernel
from ...transform.protocol import Transform
from ..common.lungs import Lungs

EMPHYSEMA_HU, TRAPPING_HU = -950, -856
DENSEST_PARENCHYMA_HU = -500
"""There is no lower limit: noise takes half of a bulla's air below -1000 HU, and padding is out of view."""
OUT_OF_VIEW = 255
"""Marks lung that only one scan shows."""

# By the band of the inhale (rows) and of the exhale (columns). See `density_bands`.
_CLASSES = np.zeros((5, 5), np.uint8)
_CLASSES[2:, 2:] = [[3, 3, 4], [2, 2, 1], [2, 2, 1]]


def response_classes(fixed: Lungs, moving: Lungs, y: Transform, fixed_is_inhale: bool) -> np.ndarray:
    """A value of `legend.PRM_CLASSES` for each voxel of the cropped fixed mask, 0 where none applies, or OUT_OF_VIEW.

    Each scan is filtered and thresholded on its own grid. Interpolating one of them would smooth it, and make the
    shares depend on which scan is the fixed one.
    """
    grid, table = fixed.mask.grid, _CLASSES if fixed_is_inhale else _CLASSES.T.copy()
    classes, moving_bands = density_bands(fixed), density_bands(moving)
    is_all_shown = fixed.is_all_shown and moving.is_all_shown

    def classify(slices: slice) -> None:
        if not classes[slices].any():
            return
        box = bounding_box(classes[slices])
        bands, part = classes[slices][box].copy(), grid.slab(slices).cropped(box)
        indices = y.mapped_indices(part, moving.mask.grid).reshape(3, -1)
        landed = sample_nearest(moving_bands, indices)
        unsure = np.flatnonzero((bands.ravel() > 0) & (landed == 0) if is_all_shown else bands > 0)
        _look_up(table, bands.ravel(), landed)
        in_view = moving.shows(indices.take(unsure, axis=1))
        if not fixed.is_all_shown:
            in_view &= fixed.shows(part.indices_in(grid).reshape(3, -1).take(unsure, axis=1))
        bands.put(unsure[~in_view], OUT_OF_VIEW)
        classes[slices][box] = bands

    parallel.each(classify, grid.slabs())
    return classes


@kernel
def _look_up(table: np.ndarray, bands: np.ndarray, landed: np.ndarray) -> None:
    for voxel in range(len(bands)):
        if bands[voxel]:
            bands[voxel] = table[bands[voxel], landed[voxel]]


def density_bands(lungs: Lungs) -> np.ndarray:
    """After the median filter: 0 outside the lungs, 1 not parenchyma, 2 below -950 HU, 3 below -856 HU, 4 above."""
    bands = np.empty(lungs.mask.values.shape, np.uint8)
    axis = _slice_axis(lungs.scan.grid)
    scan, mask, planes = (np.moveaxis(array, axis, 0) for array in (lungs.scan.values, lungs.mask.values, bands))

    def fill(start: int, stop: int) -> None:
        hu = scan[start:stop].copy()
        medians = np.empty_like(hu)
        median_3x3(hu, medians)
        counted = medians <= DENSEST_PARENCHYMA_HU
        found = (medians >= EMPHYSEMA_HU).view(np.uint8) + (medians >= TRAPPING_HU).view(np.uint8) + np.uint8(1)
        planes[start:stop] = (found * counted.view(np.uint8) + np.uint8(1)) * (mask[start:stop] > 0).view(np.uint8)

    parallel.over_slabs(fill, len(planes))
    return bands


@kernel
def median_3x3(planes: np.ndarray, medians: np.ndarray) -> None:
    """With each column of three sorted, the median of nine is that of the highest low, mid middle and lowest high.

    A plane's edge goes on. SciPy's median filter takes many times as long.
    """
    _, height, width = planes.shape
    ranks = np.empty((3, width + 2), planes.dtype)
    lows, middles, highs = ranks[0], ranks[1], ranks[2]
    for z in range(len(planes)):
        for y in range(height):
            above, level, below = planes[z, max(y - 1, 0)], planes[z, y], planes[z, min(y + 1, height - 1)]
            for x in range(width):
                a, b, c = above[x], level[x], below[x]
                lows[x + 1], middles[x + 1], highs[x + 1] = min(a, b, c), _middle(a, b, c), max(a, b, c)
            for rank in range(3):
                ranks[rank, 0], ranks[rank, width + 1] = ranks[rank, 1], ranks[rank, width]
            for x in range(width):
                medians[z, y, x] = _middle(
                    max(lows[x], lows[x + 1], lows[x + 2]),
                    _middle(middles[x], middles[x + 1], middles[x + 2]),
                    min(highs[x], highs[x + 1], highs[x + 2]),
                )


@kernel
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


def _slice_axis(grid: Grid) -> int:
    """The array axis across the acquired slices: the one whose spacing stands out, or else the upright one."""
    spacing = grid.spacing
    oddness = np.abs(np.log(spacing / np.median(spacing)))
    upright = np.abs(grid.direction[0])
    square = np.sort(oddness)[1] < 0.01 < oddness.max()
    return int(oddness.argmax() if square else upright.argmax())
