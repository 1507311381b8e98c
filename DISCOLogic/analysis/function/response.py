"""The parametric response map (Galbán et al. 2012), on the fixed scan's grid."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.sampling import sample_nearest
from ...runtime import parallel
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
    grid, table = fixed.mask.grid, _CLASSES if fixed_is_inhale else _CLASSES.T
    classes, moving_bands = density_bands(fixed), density_bands(moving)
    is_all_shown = fixed.is_all_shown and moving.is_all_shown

    def classify(slices: slice) -> None:
        if not classes[slices].any():
            return
        box = bounding_box(classes[slices])
        bands, part = np.ascontiguousarray(classes[slices][box]), grid.slab(slices).cropped(box)
        lung, indices = np.flatnonzero(bands != 0), y.mapped_indices(part, moving.mask.grid).reshape(3, -1)
        landed = sample_nearest(moving_bands, indices).take(lung)
        bands.put(lung, table.take(bands.take(lung) * np.uint8(len(table)) + landed))
        unsure = lung[landed == 0] if is_all_shown else lung
        in_view = moving.shows(indices.take(unsure, axis=1))
        if not fixed.is_all_shown:
            in_view &= fixed.shows(part.indices_in(grid).reshape(3, -1).take(unsure, axis=1))
        bands.put(unsure[~in_view], OUT_OF_VIEW)
        classes[slices][box] = bands

    parallel.each(classify, grid.slabs())
    return classes


def density_bands(lungs: Lungs) -> np.ndarray:
    """After the median filter: 0 outside the lungs, 1 not parenchyma, 2 below -950 HU, 3 below -856 HU, 4 above."""
    bands = np.empty(lungs.mask.values.shape, np.uint8)
    axis = _slice_axis(lungs.scan.grid)
    scan, mask, planes = (np.moveaxis(array, axis, 0) for array in (lungs.scan.values, lungs.mask.values, bands))

    def fill(index: int) -> None:
        planes[index] = lung = mask[index] > 0
        rows, columns = (np.flatnonzero(lung.any(axis=axis)) for axis in (1, 0))
        if len(rows):
            box = tuple(slice(max(filled[0] - 1, 0), filled[-1] + 2) for filled in (rows, columns))
            hu = median_3x3(scan[index][box])
            counted = lung[box] & (hu <= DENSEST_PARENCHYMA_HU)
            planes[index][box] += counted * (np.uint8(1) + (hu >= EMPHYSEMA_HU) + (hu >= TRAPPING_HU))

    parallel.each(fill, range(len(planes)))
    return bands


def median_3x3(plane: np.ndarray) -> np.ndarray:
    """With each column of three sorted, the median of nine is that of the highest low, mid middle and lowest high.

    SciPy's median filter takes many times as long.
    """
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


def _slice_axis(grid: Grid) -> int:
    """The array axis across the acquired slices: the one whose spacing stands out, or else the upright one."""
    spacing = grid.spacing
    oddness = np.abs(np.log(spacing / np.median(spacing)))
    upright = np.abs(grid.direction[0])
    square = np.sort(oddness)[1] < 0.01 < oddness.max()
    return int(oddness.argmax() if square else upright.argmax())
