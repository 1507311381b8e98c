"""Volume change control V (equations 7 to 9).

Inside a cell, det ∇y is a weighted mean of 64 terms: the triple products of its 4 edges along z, 4 along y and 4
along x. Where all are positive the cell is not folded.
"""

import math

import numpy as np

from ...geometry.grid import Grid
from ...runtime.parallel import kernel, over_alternate_slabs, slabs_for
from ...transform.field import DisplacementField, Field

_LANES = 128  # cells at a time: their edges and derivatives fit the first-level cache
_ONE, _ZERO = np.float32(1), np.float32(0)
_COLLAPSING = np.float32(0.2)
_SMALLEST = np.float32(1e-4)  # a term below this counts as folded, which leaves room for rounding


class VolumeChange:
    """C Σ ψ(d) over the 64 terms d of every cell, with ψ(t) = (t − 1)² / t. Infinite if any cell is folded.

    `collapse_weight` adds that many times (0.2 − t)² to ψ below t = 0.2. With a small γ, ψ alone rises so late that one
    nearly flat cell can cut every step of the line search short.

    Each d is first divided by `neutral`, the change of volume that costs nothing. In the paper that is 1.
    """

    def __init__(self, grid: Grid, collapse_weight: float = 0.0, neutral: float = 1.0) -> None:
        self._grid, self._collapse_weight = grid, np.float32(collapse_weight)
        self._stretch = np.float32(neutral ** (-1 / 3))
        self._least = np.ones((grid.shape[0] - 1, grid.shape[1] * grid.shape[2]), np.float32)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._grid.cell_volume
        planes = 3, self._grid.shape[0], -1
        sums = over_alternate_slabs(
            _volume_change,
            len(self._least),
            displacement.reshape(planes),
            self._grid.shape[2],
            (self._stretch / self._grid.spacing).astype(np.float32),
            self._stretch,
            np.float32(weight),
            self._collapse_weight,
            gradient.reshape(planes),
            self._least,
            slabs=slabs_for(4 * self._least.size),
        )
        return weight * sum(sums) if self._least.min() > _SMALLEST else math.inf

    @property
    def least_terms(self) -> np.ndarray:
        """Each cell's smallest term at the last evaluation: a lower bound of its Jacobian determinant."""
        return self._least.reshape(-1, *self._grid.shape[1:])[:, :-1, :-1]


def least_terms(y: DisplacementField) -> np.ndarray:
    term = VolumeChange(y.grid)
    term(y.displacement, np.zeros_like(y.displacement), 1.0)
    return term.least_terms


@kernel
def _edge_ends(axis: int, edge: int, width: int) -> tuple[int, int, int, int]:
    """Where one of a cell's 4 edges along an axis starts and ends, each as a layer and an offset within it."""
    a, b = edge // 2, edge % 2
    if axis == 0:
        return 0, a * width + b, 1, a * width + b
    if axis == 1:
        return a, b, a, width + b
    return a, b * width, a, b * width + 1


@kernel
def _volume_change(
    start: int,
    stop: int,
    displacement: np.ndarray,
    width: int,
    per_mm: np.ndarray,
    stretch: float,
    weight: float,
    collapse: float,
    gradient: np.ndarray,
    least: np.ndarray,
) -> float:
    # A layer's cells are taken as one long row. The cell that wraps round at a row's end is given no deformation.
    cells = displacement.shape[2] - width - 1
    real = np.ones(cells, np.float32)
    for cell in range(width - 1, cells, width):
        real[cell] = 0
    work = np.zeros(74 * _LANES, np.float32)
    total = 0.0
    for z in range(start, stop):
        for first in range(0, cells, _LANES):
            count, counts = min(_LANES, cells - first), real[first:]
            for row in range(36):
                axis, edge, component = row // 12, row // 3 % 4, row % 3
                tail_z, tail_at, head_z, head_at = _edge_ends(axis, edge, width)
                tail = displacement[component, z + tail_z, first + tail_at :]
                head = displacement[component, z + head_z, first + head_at :]
                edges, scale, unit = work[row * _LANES :], per_mm[axis], _ONE if axis == component else _ZERO
                for i in range(count):
                    edges[i] = unit + counts[i] * (unit * (stretch - _ONE) + scale * (head[i] - tail[i]))
            _sum_terms(work, collapse)
            for i in range(count):
                total += work[72 * _LANES + i]
                least[z, first + i] = work[73 * _LANES + i]
            for row in range(36):
                axis, edge, component = row // 12, row // 3 % 4, row % 3
                tail_z, tail_at, head_z, head_at = _edge_ends(axis, edge, width)
                tail = gradient[component, z + tail_z, first + tail_at :]
                head = gradient[component, z + head_z, first + head_at :]
                slopes, scale = work[(36 + row) * _LANES :], weight * per_mm[axis]
                for i in range(count):
                    head[i] += scale * slopes[i]
                for i in range(count):
                    tail[i] -= scale * slopes[i]
    return total


@kernel
def _sum_terms(work: np.ndarray, collapse: float) -> None:
    """`work` has rows of _LANES cells: 36 of edges (axis, edge, component), 36 of derivatives, Σ ψ, and the least d.

    One buffer with constant strides lets the compiler see that the rows do not overlap, and vectorise.
    """
    n = _LANES
    for i in range(36 * n, 73 * n):
        work[i] = 0
    for i in range(73 * n, 74 * n):
        work[i] = np.inf
    for y_edge in range(4):
        for x_edge in range(4):
            b, c = (12 + 3 * y_edge) * n, (24 + 3 * x_edge) * n
            for i in range(n):
                b0, b1, b2 = work[b + i], work[b + n + i], work[b + 2 * n + i]
                c0, c1, c2 = work[c + i], work[c + n + i], work[c + 2 * n + i]
                n0, n1, n2 = b1 * c2 - b2 * c1, b2 * c0 - b0 * c2, b0 * c1 - b1 * c0
                w0, w1, w2, psi, least = _ZERO, _ZERO, _ZERO, work[72 * n + i], work[73 * n + i]
                for z_edge in range(4):
                    a = 3 * z_edge * n + i
                    a0, a1, a2 = work[a], work[a + n], work[a + 2 * n]
                    d = a0 * n0 + a1 * n1 + a2 * n2
                    least = d if d < least else least
                    inverse = _ONE / d
                    shortfall = _COLLAPSING - d if d < _COLLAPSING else _ZERO
                    psi += (d - _ONE) * (d - _ONE) * inverse + collapse * shortfall * shortfall
                    slope = _ONE - inverse * inverse - (collapse + collapse) * shortfall
                    w0, w1, w2 = w0 + slope * a0, w1 + slope * a1, w2 + slope * a2
                    work[36 * n + a] += slope * n0
                    work[37 * n + a] += slope * n1
                    work[38 * n + a] += slope * n2
                work[72 * n + i], work[73 * n + i] = psi, least
                work[36 * n + b + i] += c1 * w2 - c2 * w1
                work[37 * n + b + i] += c2 * w0 - c0 * w2
                work[38 * n + b + i] += c0 * w1 - c1 * w0
                work[36 * n + c + i] += w1 * b2 - w2 * b1
                work[37 * n + c + i] += w2 * b0 - w0 * b2
                work[38 * n + c + i] += w0 * b1 - w1 * b0
