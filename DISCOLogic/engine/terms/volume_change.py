"""Volume change control V (equations 7 to 9).

Inside a cell, det ∇y is a weighted mean of 64 terms: the triple products of its 4 edges along z, 4 along y and 4
along x. Where all are positive the cell is not folded.
"""

import math

import numpy as np

from ...geometry.grid import Grid
from ...runtime.lanes import LANES, Lanes, in_all_lanes, load, load_some, registers, store_some, total, where
from ...runtime.parallel import kernel, over_alternate_slabs, slabs_for
from ...transform.field import DisplacementField, Field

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
            slabs=slabs_for(6 * self._least.size),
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
def _edge_ends(axis: int, edge: int) -> tuple[int, int]:
    """Find the corners at which one of a cell's 4 edges along an axis starts and ends.

    Corner 4 z + 2 y + x is (z, y, x).
    """
    step = 4 >> axis
    tail = edge // step * 2 * step + edge % step
    return tail, tail + step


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
    _, depth, area = displacement.shape
    cells, real = area - width - 1, np.ones(area + LANES, np.float32)
    for cell in range(area + LANES):
        real[cell] = cell < cells and cell % width != width - 1
    corners, edges, by_edges, summed = registers(8), registers(36), registers(36), 0.0
    for z in range(start, stop):
        for first in range(0, cells, LANES):
            is_real, count = load(real, first) == 1, cells - first
            for component in range(3):
                at = (component * depth + z) * area + first
                for corner in range(8):
                    offset = corner // 4 * area + corner // 2 % 2 * width + corner % 2
                    corners[corner] = load_some(displacement, at + offset, count)
                for edge in range(12):
                    (tail, head), unit = _edge_ends(edge // 4, edge % 4), np.float32(edge // 4 == component)
                    stretched = unit * stretch + per_mm[edge // 4] * (corners[head] - corners[tail])
                    edges[3 * edge + component] = where(is_real, stretched, unit)
            psi, smallest = _sum_terms(edges, collapse, by_edges)
            summed += total(psi)
            store_some(least, z * area + first, smallest, count)
            for component in range(3):
                at = (component * depth + z) * area + first
                for corner in range(8):
                    corners[corner] = in_all_lanes(0)
                for edge in range(12):
                    tail, head = _edge_ends(edge // 4, edge % 4)
                    pull = weight * per_mm[edge // 4] * where(is_real, by_edges[3 * edge + component], 0)
                    corners[head] += pull
                    corners[tail] -= pull
                for turn in range(8):  # a load waits long for a store that it partly overlaps, so those lie far apart
                    corner = turn % 4 * 2 + turn // 4
                    offset = at + corner // 4 * area + corner // 2 % 2 * width + corner % 2
                    store_some(gradient, offset, load_some(gradient, offset, count) + corners[corner], count)
    return summed


@kernel
def _sum_terms(edges: Lanes, collapse: float, by_edges: Lanes) -> tuple[Lanes, Lanes]:
    """Compute Σ ψ and the least d.

    `edges` run by axis, edge and component, and `by_edges` gets the derivatives by them.
    """
    psi, least, by_z_edges = in_all_lanes(0), in_all_lanes(np.inf), registers(12)
    for n in range(12):
        by_z_edges[n] = by_edges[12 + n] = by_edges[24 + n] = in_all_lanes(0)
    for b in range(12, 24, 3):
        for c in range(24, 36, 3):
            b0, b1, b2, c0, c1, c2 = edges[b], edges[b + 1], edges[b + 2], edges[c], edges[c + 1], edges[c + 2]
            n0, n1, n2 = b1 * c2 - b2 * c1, b2 * c0 - b0 * c2, b0 * c1 - b1 * c0
            w0 = w1 = w2 = in_all_lanes(0)
            for a in range(0, 12, 3):
                d = edges[a] * n0 + edges[a + 1] * n1 + edges[a + 2] * n2
                least, inverse, shortfall = where(d < least, d, least), 1 / d, _COLLAPSING - d
                shortfall = where(shortfall < 0, 0, shortfall)
                psi += (d - 1) * (d - 1) * inverse + collapse * shortfall * shortfall
                slope = 1 - inverse * inverse - (collapse + collapse) * shortfall
                w0, w1, w2 = w0 + slope * edges[a], w1 + slope * edges[a + 1], w2 + slope * edges[a + 2]
                by_z_edges[a] += slope * n0
                by_z_edges[a + 1] += slope * n1
                by_z_edges[a + 2] += slope * n2
            by_edges[b] += c1 * w2 - c2 * w1
            by_edges[b + 1] += c2 * w0 - c0 * w2
            by_edges[b + 2] += c0 * w1 - c1 * w0
            by_edges[c] += w1 * b2 - w2 * b1
            by_edges[c + 1] += w2 * b0 - w0 * b2
            by_edges[c + 2] += w0 * b1 - w1 * b0
    for n in range(12):
        by_edges[n] = by_z_edges[n]
    return psi, least
