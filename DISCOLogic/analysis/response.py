"""The parametric response map (Galbán et al. 2012), on the fixed scan's grid."""

import numpy as np

from .. import parallel
from ..geometry.displacement import DisplacementField
from ..geometry.sampling import sample_nearest
from ..geometry.voxels import VoxelGrid
from .aligned import reindexed
from .lungs import Lungs
from .volume import within

EMPHYSEMA_HU, TRAPPING_HU = -950, -856
PARENCHYMA_HU = (-1000, -500)
UNSEEN = 255
"""Marks lung that lands outside the moving scan."""

# By the density band of the inhale (rows) and of the exhale (columns): none, below -950, below -856, the rest.
_CLASSES = np.array([[0, 0, 0, 0], [0, 3, 3, 4], [0, 2, 2, 1], [0, 2, 2, 1]], np.uint8)


def response_classes(fixed: Lungs, moving: Lungs, field: DisplacementField, fixed_is_inhale: bool) -> np.ndarray:
    """A value of `legend.PRM_CLASSES` for each voxel of the cropped fixed mask, 0 where none applies, or UNSEEN.

    Each scan is filtered and thresholded on its own grid. Interpolating one of them would smooth it, and make the
    shares depend on which scan is the fixed one.
    """
    fixed_bands, moving_bands = density_bands(fixed), density_bands(moving)
    table = _CLASSES if fixed_is_inhale else _CLASSES.T
    classes = np.zeros_like(fixed_bands)
    scan_grid = moving.whole_scan.grid

    def fill(slab: tuple[int, int]) -> None:
        lung = np.flatnonzero(fixed.mask.array[slice(*slab)])
        indices = field.moving_indices(fixed.mask.grid, *slab, moving.mask.grid).reshape(3, -1).take(lung, axis=1)
        found = table.take(4 * fixed_bands[slice(*slab)].take(lung) + sample_nearest(moving_bands, indices))
        found[~within(reindexed(indices, moving.mask.grid, scan_grid), scan_grid)] = UNSEEN
        classes[slice(*slab)].reshape(-1)[lung] = found

    parallel.each(fill, fixed.mask.grid.slabs())
    return classes


def density_bands(lungs: Lungs) -> np.ndarray:
    """1 below -950 HU, 2 below -856 HU and 3 above, after the median filter. 0 for all that is not parenchyma."""
    bands = np.empty(lungs.mask.array.shape, np.uint8)
    axis = _slice_axis(lungs.scan.grid)
    scan, mask, planes = (np.moveaxis(array, axis, 0) for array in (lungs.scan.array, lungs.mask.array, bands))

    def fill(index: int) -> None:
        hu = median_3x3(scan[index])
        counted = (mask[index] > 0) & (hu >= PARENCHYMA_HU[0]) & (hu <= PARENCHYMA_HU[1])
        planes[index] = counted * (np.uint8(1) + (hu >= EMPHYSEMA_HU) + (hu >= TRAPPING_HU))

    parallel.each(fill, range(len(planes)))
    return bands


def median_3x3(plane: np.ndarray) -> np.ndarray:
    """With each column of three sorted, the median of nine is that of the highest low, mid middle and lowest high."""
    padded = np.pad(plane, 1, mode="edge")
    above, level, below = padded[:-2], padded[1:-1], padded[2:]
    lows, middles, highs = (
        (rank[:, :-2], rank[:, 1:-1], rank[:, 2:])
        for rank in (_least(above, level, below), _middle(above, level, below), _most(above, level, below))
    )
    return _middle(_most(*lows), _middle(*middles), _least(*highs))


def _least(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.minimum(np.minimum(a, b), c)


def _most(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(a, b), c)


def _middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _slice_axis(grid: VoxelGrid) -> int:
    """The array axis across the acquired slices: the one whose spacing stands out, or else the upright one."""
    spacing = np.array(grid.spacing)
    oddness = np.abs(np.log(spacing / np.median(spacing)))
    upright = np.abs(np.reshape(grid.direction, (3, 3))[2])
    square = np.sort(oddness)[1] < 0.01 < oddness.max()
    return 2 - int(oddness.argmax() if square else upright.argmax())
