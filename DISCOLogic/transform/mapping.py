"""Maps points and voxels by a displacement in mm, which is given at the nodes of a grid."""

import numpy as np

from ..geometry.grid import Grid
from ..geometry.sampling import locate, sample_linear
from ..geometry.volume import Volume
from ..runtime.lanes import LANES, load_pairs, load_some, store_some
from ..runtime.parallel import kernel, over_slabs

_SLAB_VOXELS = 500_000


def mapped_points(displacement: np.ndarray, nodes: Grid, points: np.ndarray) -> np.ndarray:
    """Map points (N, 3), in double precision."""
    moved = np.array(points, np.float64, order="C")
    _displace(displacement, np.ascontiguousarray(nodes.to_indices(moved)), moved)
    return moved


@kernel
def _displace(displacement: np.ndarray, indices: np.ndarray, points: np.ndarray) -> None:
    cell, weights = np.empty((3, 2), np.uint64), np.empty((3, 2))
    for n in range(len(points)):
        for a in range(3):
            last = displacement.shape[a + 1] - 1
            clamped = min(indices[n, a], float(last)) if indices[n, a] > 0.0 else 0.0
            cell[a, 0], cell[a, 1] = int(clamped), min(int(clamped) + 1, last)
            weights[a, 1] = clamped - int(clamped)
            weights[a, 0] = 1 - weights[a, 1]
        for corner in range(8):
            k, j, i = corner // 4, corner // 2 % 2, corner % 2
            weight = weights[0, k] * weights[1, j] * weights[2, i]
            for c in range(3):
                points[n, c] += weight * displacement[c, cell[0, k], cell[1, j], cell[2, i]]


def mapped_indices(displacement: np.ndarray, nodes: Grid, grid: Grid, target: Grid) -> np.ndarray:
    """Map the voxels of `grid` to continuous indices (3, *grid.shape) in `target`."""
    per_mm, along_axes = target.per_mm, grid.axis_indices_in(nodes)
    if along_axes is None and grid.shape[0] == 1:  # a coronal or sagittal slice is parallel to nodes that are turned
        box = nodes.box_around(grid.corners(0))
        turned = [Volume(component, nodes).cropped(box).reoriented(grid.direction) for component in displacement]
        if min(turned[0].grid.shape) > 1 and grid.axis_indices_in(turned[0].grid):
            return mapped_indices(np.array([each.values for each in turned]), turned[0].grid, grid, target)
    if along_axes is None or min(nodes.shape) < 2:
        indices, in_nodes = grid.indices_in(target), grid.indices_in(nodes)
        for component, weights in zip(displacement, per_mm.T.astype(np.float32), strict=True):
            millimetres = sample_linear(component, in_nodes)
            for axis in np.flatnonzero(weights):
                indices[axis] += weights[axis] * millimetres
        return indices
    located = list(map(locate, along_axes, nodes.shape))
    cells = tuple(cell.astype(np.int32) for cell, _ in located)
    shares = tuple(share.astype(np.float32) for _, share in located)
    undisplaced = np.column_stack([per_mm @ grid.steps, per_mm @ (grid.origin - target.origin)])
    indices = np.empty((3, *grid.shape), np.float32)
    arguments = displacement, cells, shares, per_mm.astype(np.float32), undisplaced, indices
    over_slabs(_on_parallel_grid, grid.shape[0], *arguments, slabs=1 + indices[0].size // _SLAB_VOXELS)
    return indices


@kernel
def _on_parallel_grid(
    start: int,
    stop: int,
    displacement: np.ndarray,
    cells: tuple[np.ndarray, ...],
    shares: tuple[np.ndarray, ...],
    per_mm: np.ndarray,
    undisplaced: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Interpolate each row of nodes along z and x once, and keep it while rows of voxels lie beside it."""
    cells_x, shares_x, width = cells[2], shares[2], indices.shape[3]
    between_layers = np.empty(displacement.shape[3], np.float32)
    rows, held = np.empty((2, width), np.float32), np.empty(2, np.int64)
    for z in range(start, stop):
        layer, up = np.int64(cells[0][z]), shares[0][z]
        for axis in range(3):
            held[0], held[1] = -1, -1
            for y in range(indices.shape[2]):
                first = np.int64(cells[1][y])
                for node in range(first, first + 2):
                    if held[node % 2] == node:
                        continue
                    held[node % 2] = node
                    for x in range(len(between_layers)):
                        between_layers[x] = 0
                    for component in range(3):
                        weight = per_mm[axis, component]
                        if weight != 0:
                            below, above = (
                                displacement[component, layer, node],
                                displacement[component, layer + 1, node],
                            )
                            for x in range(len(between_layers)):
                                between_layers[x] += weight * (below[x] + up * (above[x] - below[x]))
                    for x in range(0, width, LANES):
                        left, right = load_pairs(between_layers, load_some(cells_x, x, width - x), 0)
                        blend = left + load_some(shares_x, x, width - x) * (right - left)
                        store_some(rows, node % 2 * width + x, blend, width - x)
                near, far, share, out = rows[first % 2], rows[1 - first % 2], shares[1][y], indices[axis, z, y]
                origin = np.float32(undisplaced[axis, 0] * z + undisplaced[axis, 1] * y + undisplaced[axis, 3])
                step = np.float32(undisplaced[axis, 2])
                for x in range(width):
                    out[x] = origin + step * np.float32(np.int32(x)) + (near[x] + share * (far[x] - near[x]))
