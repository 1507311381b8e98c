"""Takes the folds out of the seam by moving its nodes as little as possible.

Smoothing would unfold it too, but would spread the slip into the ribs. Instead, each of a cell's 64 terms (equation 9)
that is too small is raised by a step along its own gradient, cell after cell, until none is left (Kaczmarz's method).
"""

import numpy as np

from ...runtime.parallel import kernel, over_alternate_slabs
from ...transform.field import DisplacementField

_LEAST_TERM, _AIMED_TERM = 0.1, 0.25
_MOST_SWEEPS, _MOST_LARGE_SWEEPS = 2000, 200  # a deep breath takes 500, and most of them are small
_SLABS, _FEW_CELLS = 16, 5000


def untangle(y: DisplacementField, cells: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """Change y in place, and return which nodes were moved.

    `cells` marks the first node of each cell that may be folded. A node of a low `mobility` is moved little.
    """
    corners = np.asarray(np.ravel_multi_index(tuple(np.indices((2, 2, 2)).reshape(3, 8)), y.grid.shape))
    neighbours = np.unique(corners[:, None] - corners)
    is_cell = np.pad(np.ones(np.subtract(y.grid.shape, 1), bool), (0, 1)).ravel()
    waiting, moved = np.flatnonzero(cells.ravel() & is_cell), np.zeros(is_cell.size, bool)

    def sweep_layers(start: int, stop: int, cells: np.ndarray) -> np.ndarray:
        first, last = np.searchsorted(cells, (start * corners[4], stop * corners[4]))
        part = cells[first:last]
        return part[_sweep(y.displacement.reshape(3, -1), y.grid.spacing, mobility.ravel(), part, corners)]

    for sweep in range(_MOST_SWEEPS):
        slabs = _SLABS if len(waiting) > _FEW_CELLS else 1
        changed = np.concatenate(over_alternate_slabs(sweep_layers, y.grid.shape[0] - 1, waiting, slabs=slabs))
        if not len(changed):
            break
        moved[changed[:, None] + corners] = True
        if sweep >= _MOST_LARGE_SWEEPS and len(changed) > _FEW_CELLS:
            break
        waiting = np.sort(_cells_around(changed, neighbours, is_cell))
    return moved.reshape(y.grid.shape)


@kernel
def _cells_around(cells: np.ndarray, neighbours: np.ndarray, is_cell: np.ndarray) -> np.ndarray:
    """Each once. Late sweeps change a few cells among millions, so no pass goes over them all."""
    found, count = np.empty(len(cells) * len(neighbours), np.int64), 0
    for cell in cells:
        for offset in neighbours:
            if 0 <= cell + offset < len(is_cell) and is_cell[cell + offset]:
                is_cell[cell + offset], found[count] = False, cell + offset
                count += 1
    for cell in found[:count]:
        is_cell[cell] = True
    return found[:count]


@kernel
def _sweep(
    displacement: np.ndarray, spacing: np.ndarray, mobility: np.ndarray, cells: np.ndarray, corners: np.ndarray
) -> np.ndarray:
    """Raises the least term of each cell, if it is too small. Returns which cells were changed."""
    changed = np.zeros(len(cells), np.bool_)
    tails = ((0, 1, 2, 3), (0, 1, 4, 5), (0, 2, 4, 6))  # the corners at which each axis's four edges start
    edges, pulls = np.empty((3, 4, 3)), np.empty((8, 3))
    for n, cell in enumerate(cells):
        for axis in range(3):
            for edge in range(4):
                tail, head = cell + corners[tails[axis][edge]], cell + corners[tails[axis][edge] + (4 >> axis)]
                for c in range(3):
                    edges[axis, edge, c] = (c == axis) + (displacement[c, head] - displacement[c, tail]) / spacing[axis]
        least, chosen = np.inf, (0, 0, 0)
        for j in range(4):
            for k in range(4):
                n0, n1, n2 = _cross(edges, 1, j, 2, k)
                for i in range(4):
                    term = edges[0, i, 0] * n0 + edges[0, i, 1] * n1 + edges[0, i, 2] * n2
                    if term < least:
                        least, chosen = term, (i, j, k)
        if least >= _LEAST_TERM:
            continue
        pulls.fill(0)
        for axis in range(3):
            second, third, tail = (axis + 1) % 3, (axis + 2) % 3, tails[axis][chosen[axis]]
            for c, slope in enumerate(_cross(edges, second, chosen[second], third, chosen[third])):
                pulls[tail, c] -= slope / spacing[axis]
                pulls[tail + (4 >> axis), c] += slope / spacing[axis]
        norm = 0.0
        for corner in range(8):
            for c in range(3):
                norm += mobility[cell + corners[corner]] * pulls[corner, c] ** 2
        if norm > 1e-6:
            changed[n] = True
            step = min((_AIMED_TERM - least) / norm, spacing[2] / np.sqrt(norm))
            for corner in range(8):
                for c in range(3):
                    displacement[c, cell + corners[corner]] += (
                        step * mobility[cell + corners[corner]] * pulls[corner, c]
                    )
    return changed


@kernel
def _cross(edges: np.ndarray, a: int, i: int, b: int, j: int) -> tuple[float, float, float]:
    return (
        edges[a, i, 1] * edges[b, j, 2] - edges[a, i, 2] * edges[b, j, 1],
        edges[a, i, 2] * edges[b, j, 0] - edges[a, i, 0] * edges[b, j, 2],
        edges[a, i, 0] * edges[b, j, 1] - edges[a, i, 1] * edges[b, j, 0],
    )
