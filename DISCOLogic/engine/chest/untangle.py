"""Takes the folds out of the seam by moving its nodes as little as possible.

Smoothing would unfold it too, but would spread the slip into the ribs. Instead, each of a cell's 64 terms (equation 9)
that is too small is raised by a step along its own gradient, cell after cell, until none is left (Kaczmarz's method).
"""

import numpy as np

from ...runtime.lanes import LANES, in_all_lanes, load, load_pairs, registers, store, where
from ...runtime.parallel import kernel, over_alternate_slabs
from ...transform.field import DisplacementField

_LEAST_TERM, _AIMED_TERM = 0.1, 0.25
_MOST_SWEEPS, _MOST_LARGE_SWEEPS = 2000, 200  # a deep breath takes 500, and most of them are small
_ROUNDING = 0.01  # of a term in single precision, at the very most
_TAILS = ((0, 1, 2, 3), (0, 1, 4, 5), (0, 2, 4, 6))  # the corners at which each axis's four edges start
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
    """List the neighbouring cells, each once. Late sweeps change a few among millions, so no pass goes over all."""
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
    """Raise the least term of each cell, if it is too small, and return which cells were changed."""
    changed = np.zeros(len(cells), np.bool_)
    edges, pulls = np.empty((3, 4, 3)), np.empty((8, 3))
    batch, screened, first = np.empty(LANES, np.int32), np.empty(LANES, np.float32), -LANES
    for n, cell in enumerate(cells):
        if n >= first + LANES:
            first = n
            for lane in range(LANES):
                batch[lane] = cells[min(n + lane, len(cells) - 1)]
            _screen(displacement, spacing, batch, corners, screened)
        if screened[n - first] > _LEAST_TERM + _ROUNDING:
            continue
        for axis in range(3):
            for edge in range(4):
                tail, head = cell + corners[_TAILS[axis][edge]], cell + corners[_TAILS[axis][edge] + (4 >> axis)]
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
            second, third, tail = (axis + 1) % 3, (axis + 2) % 3, _TAILS[axis][chosen[axis]]
            for c, slope in enumerate(_cross(edges, second, chosen[second], third, chosen[third])):
                pulls[tail, c] -= slope / spacing[axis]
                pulls[tail + (4 >> axis), c] += slope / spacing[axis]
        norm = 0.0
        for corner in range(8):
            for c in range(3):
                norm += mobility[cell + corners[corner]] * pulls[corner, c] ** 2
        if norm > 1e-6:
            changed[n], first = True, -LANES  # the next cells may share its nodes, and are screened again
            step = min((_AIMED_TERM - least) / norm, spacing[2] / np.sqrt(norm))
            for corner in range(8):
                for c in range(3):
                    displacement[c, cell + corners[corner]] += (
                        step * mobility[cell + corners[corner]] * pulls[corner, c]
                    )
    return changed


@kernel
def _screen(
    displacement: np.ndarray, spacing: np.ndarray, cells: np.ndarray, corners: np.ndarray, least_terms: np.ndarray
) -> None:
    """Give the least terms of `LANES` cells at once, in single precision. Few cells need more than this look."""
    nodes, edges, least = registers(8), registers(36), in_all_lanes(np.inf)
    for c in range(3):
        for corner in range(0, 8, 2):
            offset = c * displacement.shape[1] + corners[corner]
            nodes[corner], nodes[corner + 1] = load_pairs(displacement, load(cells, 0), offset)
        for axis in range(3):
            for edge in range(4):
                tail = _TAILS[axis][edge]
                rise = nodes[tail + (4 >> axis)] - nodes[tail]
                edges[12 * axis + 3 * edge + c] = np.float32(c == axis) + rise * (1 / spacing[axis])
    for b in range(12, 24, 3):
        for c in range(24, 36, 3):
            n0 = edges[b + 1] * edges[c + 2] - edges[b + 2] * edges[c + 1]
            n1 = edges[b + 2] * edges[c] - edges[b] * edges[c + 2]
            n2 = edges[b] * edges[c + 1] - edges[b + 1] * edges[c]
            for a in range(0, 12, 3):
                term = edges[a] * n0 + edges[a + 1] * n1 + edges[a + 2] * n2
                least = where(term < least, term, least)
    store(least_terms, 0, least)


@kernel
def _cross(edges: np.ndarray, a: int, i: int, b: int, j: int) -> tuple[float, float, float]:
    return (
        edges[a, i, 1] * edges[b, j, 2] - edges[a, i, 2] * edges[b, j, 1],
        edges[a, i, 2] * edges[b, j, 0] - edges[a, i, 0] * edges[b, j, 2],
        edges[a, i, 0] * edges[b, j, 1] - edges[a, i, 1] * edges[b, j, 0],
    )
