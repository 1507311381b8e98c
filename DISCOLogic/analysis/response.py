"""The parametric response map (Galbán et al. 2012), on the fixed scan's grid."""

import numpy as np

from .. import parallel
from ..geometry.displacement import DisplacementField
from ..geometry.voxels import VoxelGrid
from .lungs import Lungs

EMPHYSEMA_HU, TRAPPING_HU = -950, -856
PARENCHYMA_HU = (-1000, -500)
UNSEEN = 255
"""Marks lung that lands outside the moving scan."""

# By the band of the inhale (rows) and of the exhale (columns). See `density_bands`.
_CLASSES = np.zeros((5, 5), np.uint8)
_CLASSES[2:, 2:] = [[3, 3, 4], [2, 2, 1], [2, 2, 1]]


def response_classes(fixed: Lungs, moving: Lungs, field: DisplacementField, fixed_is_inhale: bool) -> np.ndarray:
    """A value of `legend.PRM_CLASSES` for each voxel of the cropped fixed mask, 0 where none applies, or UNSEEN.

    Each scan is filtered and thresholded on its own grid. Interpolating one of them would smooth it, and make the
    shares depend on which scan is the fixed one.
    """
    nodes, scan = field.grid, moving.whole_scan.grid
    to_nodes = np.column_stack(
        [np.linalg.solve(nodes.steps, fixed.mask.grid.steps), nodes.indices_at(np.array([fixed.mask.grid.origin]))[0]]
    )
    landings = np.ascontiguousarray(np.moveaxis(field.moving_indices(nodes, 0, nodes.size[2], scan), 0, 3))
    extents = np.array([scan.size, [side.start for side in moving.box[::-1]]], np.int64)
    table = np.ascontiguousarray(_CLASSES if fixed_is_inhale else _CLASSES.T)
    classes = density_bands(fixed)
    parallel.over_slabs(_classify, len(classes), classes, density_bands(moving), to_nodes, landings, extents, table)
    return classes


@parallel.kernel
def _classify(
    start: int,
    stop: int,
    bands: np.ndarray,
    moving_bands: np.ndarray,
    to_nodes: np.ndarray,
    landings: np.ndarray,
    extents: np.ndarray,
    table: np.ndarray,
) -> None:
    """Replaces the fixed bands by classes. `landings` are the nodes' indices in the moving scan, as (z, y, x, 3).

    `extents` has that scan's size, and the first voxel of `moving_bands` in it.
    """
    cell, share, voxel = np.empty(3, np.int64), np.empty(3, np.float32), np.empty(3, np.int64)
    for z in range(start, stop):
        for y in range(bands.shape[1]):
            for x in range(bands.shape[2]):
                if bands[z, y, x] == 0:
                    continue
                for a in range(3):
                    node = to_nodes[a, 0] * x + to_nodes[a, 1] * y + to_nodes[a, 2] * z + to_nodes[a, 3]
                    node = min(max(node, 0.0), landings.shape[2 - a] - 1.000001)
                    cell[a] = int(node)
                    share[a] = node - cell[a]
                i, j, k = np.uint32(cell[0]), np.uint32(cell[1]), np.uint32(cell[2])
                i1, j1, k1 = np.uint32(i + 1), np.uint32(j + 1), np.uint32(k + 1)
                seen, near = True, True
                for a in range(3):
                    p, q, r, s = (
                        landings[k, j, i, a],
                        landings[k, j1, i, a],
                        landings[k1, j, i, a],
                        landings[k1, j1, i, a],
                    )
                    p += share[0] * (landings[k, j, i1, a] - p)
                    q += share[0] * (landings[k, j1, i1, a] - q)
                    r += share[0] * (landings[k1, j, i1, a] - r)
                    s += share[0] * (landings[k1, j1, i1, a] - s)
                    p += share[1] * (q - p)
                    p += share[2] * (r + share[1] * (s - r) - p) + np.float32(0.5)
                    seen &= 0 <= p < extents[0, a]
                    voxel[a] = int(p) - extents[1, a]
                    near &= 0 <= voxel[a] < moving_bands.shape[2 - a]
                partner = moving_bands[voxel[2], voxel[1], voxel[0]] if seen and near else 0
                bands[z, y, x] = table[bands[z, y, x], partner] if seen else UNSEEN


def density_bands(lungs: Lungs) -> np.ndarray:
    """After the median filter: 0 outside the lungs, 1 not parenchyma, 2 below -950 HU, 3 below -856 HU, 4 above."""
    bands = np.empty(lungs.mask.array.shape, np.uint8)
    axis = _slice_axis(lungs.scan.grid)
    scan, mask, planes = (np.moveaxis(array, axis, 0) for array in (lungs.scan.array, lungs.mask.array, bands))

    def fill(index: int) -> None:
        planes[index] = lung = mask[index] > 0
        rows, columns = (np.flatnonzero(lung.any(axis=axis)) for axis in (1, 0))
        if len(rows):
            box = tuple(slice(max(filled[0] - 1, 0), filled[-1] + 2) for filled in (rows, columns))
            hu = median_3x3(scan[index][box])
            counted = lung[box] & (hu >= PARENCHYMA_HU[0]) & (hu <= PARENCHYMA_HU[1])
            planes[index][box] += counted * (np.uint8(1) + (hu >= EMPHYSEMA_HU) + (hu >= TRAPPING_HU))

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
