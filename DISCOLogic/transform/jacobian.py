"""Derivatives of a displacement field at its nodes, with respect to LPS whatever the direction of its grid.

The determinant of central differences at a node is the mean of the eight corner determinants around it. So it is
positive wherever the trilinear field does not fold, and unlike that field's own it has no jumps between cells.
"""

from collections.abc import Iterable

import numpy as np

from ..geometry.grid import Grid
from ..runtime.parallel import kernel, over_slabs, slabs_for


def node_gradient(component: np.ndarray, grid: Grid) -> np.ndarray:
    """Compute the derivatives of one component (z, y, x) along z, y and x, as (3, z, y, x)."""
    per_mm = grid.per_mm.astype(np.float32)
    gradient = np.zeros((3, *component.shape), np.float32)
    for axis, weights in enumerate(per_mm):
        per_step = np.gradient(component, axis=axis)
        for lps in np.flatnonzero(weights):
            gradient[lps] += weights[lps] * per_step
    return gradient


def node_determinants(vectors: np.ndarray, grid: Grid) -> np.ndarray:
    """Compute det ∇(x + u) for u given as (3, z, y, x)."""
    values, per_mm = np.empty(grid.shape, np.float32), grid.per_mm
    steps, per_cell = grid.steps.astype(np.float32), np.float32(np.linalg.det(per_mm))
    over_slabs(_node_determinants, len(values), vectors, steps, per_cell, values, slabs=slabs_for(values.size))
    return values


@kernel
def _node_determinants(
    start: int, stop: int, vectors: np.ndarray, steps: np.ndarray, per_cell: float, values: np.ndarray
) -> None:
    """Compute the volume that a node's three steps span once they are mapped.

    On a face the differences are one-sided.
    """
    depth, height, width = values.shape
    m = np.empty((3, 3, width), np.float32)
    for z in range(start, stop):
        for y in range(height):
            below, above, front, back = max(z - 1, 0), min(z + 1, depth - 1), max(y - 1, 0), min(y + 1, height - 1)
            for c in range(3):
                u, row = vectors[c], vectors[c, z, y]
                _mapped_step(m[c, 0], steps[c, 0], u[below, y], u[above, y], above - below)
                _mapped_step(m[c, 1], steps[c, 1], u[z, front], u[z, back], back - front)
                _mapped_step(m[c, 2, 1 : width - 1], steps[c, 2], row, row[2:], np.int64(2))
                m[c, 2, 0] = steps[c, 2] + (row[1] - row[0])
                m[c, 2, width - 1] = steps[c, 2] + (row[width - 1] - row[width - 2])
            for x in range(width):
                values[z, y, x] = per_cell * (
                    m[0, 0, x] * (m[1, 1, x] * m[2, 2, x] - m[1, 2, x] * m[2, 1, x])
                    - m[0, 1, x] * (m[1, 0, x] * m[2, 2, x] - m[1, 2, x] * m[2, 0, x])
                    + m[0, 2, x] * (m[1, 0, x] * m[2, 1, x] - m[1, 1, x] * m[2, 0, x])
                )


@kernel
def _mapped_step(target: np.ndarray, step: float, behind: np.ndarray, ahead: np.ndarray, nodes_apart: int) -> None:
    weight = np.float32(1 / nodes_apart)
    for x in range(len(target)):
        target[x] = step + weight * (ahead[x] - behind[x])


def determinants(matrices: Iterable[Iterable[np.ndarray]]) -> np.ndarray:
    """Compute the determinants of matrices stacked as (3, 3, ...)."""
    (a, b, c), (d, e, f), (g, h, i) = matrices
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
