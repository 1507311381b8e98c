"""Derivatives of a displacement field at its nodes, with respect to LPS whatever the direction of its grid.

The determinant of central differences at a node is the mean of the eight corner determinants around it. So it is
positive wherever the trilinear field does not fold, and unlike that field's own it has no jumps between cells.
"""

import numpy as np

from ..geometry.grid import Grid
from ..runtime import parallel


def node_gradient(component: np.ndarray, grid: Grid) -> np.ndarray:
    """The derivatives of one component (z, y, x) along z, y and x, as (3, z, y, x)."""
    per_mm = np.linalg.inv(grid.steps).astype(np.float32)
    gradient = np.zeros((3, *component.shape), np.float32)
    for axis, weights in enumerate(per_mm):
        per_step = np.gradient(component, axis=axis)
        for lps in np.flatnonzero(weights):
            gradient[lps] += weights[lps] * per_step
    return gradient


def node_determinants(vectors: np.ndarray, grid: Grid) -> np.ndarray:
    """det ∇(x + u) for u given as (3, z, y, x)."""

    def of_slab(slab: slice) -> np.ndarray:
        start, stop = slab.start, slab.stop
        first = max(start - 1, 0)
        gradient = np.array([node_gradient(component[first : stop + 1], grid) for component in vectors])
        for axis in range(3):
            gradient[axis, axis] += 1
        return determinants(gradient[:, :, start - first : stop - first])

    return np.concatenate(parallel.each(of_slab, grid.slabs()))


def determinants(matrices: np.ndarray) -> np.ndarray:
    """Of matrices stacked as (3, 3, ...)."""
    (a, b, c), (d, e, f), (g, h, i) = matrices
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
