"""The ranges of density that the parametric response map tells apart, in one scan."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...runtime import parallel
from ...runtime.parallel import kernel

EMPHYSEMA_HU, TRAPPING_HU = -950, -856
DENSEST_PARENCHYMA_HU = -500
"""There is no lower limit: noise takes half of a bulla's air below -1000 HU, and padding is out of view."""


def density_bands(image: Volume, labels: np.ndarray) -> np.ndarray:
    """Sort the median-filtered lung: 1 is no parenchyma, 2 below -950 HU, 3 below -856 HU, and 4 above."""
    bands = np.empty(labels.shape, np.uint8)
    axis = _slice_axis(image.grid)
    scan, mask, planes = (np.moveaxis(array, axis, 0) for array in (image.values, labels, bands))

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
    """Filter each plane by the median of nine.

    With each column of three sorted, it is the median of the highest low, the mid middle and the lowest high. A plane's
    edge goes on. SciPy's median filter takes many times as long.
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
    """Find the array axis across the acquired slices: the one whose spacing stands out, or else the upright one."""
    spacing = grid.spacing
    oddness = np.abs(np.log(spacing / np.median(spacing)))
    upright = np.abs(grid.direction[0])
    square = np.sort(oddness)[1] < 0.01 < oddness.max()
    return int(oddness.argmax() if square else upright.argmax())
