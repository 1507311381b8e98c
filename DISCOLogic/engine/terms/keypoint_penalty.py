"""The keypoint penalty K (equation 10)."""

import numpy as np
from scipy.sparse import csr_array

from ...geometry.grid import Grid
from ...transform.field import Field, trilinear_weights


class KeypointPenalty:
    """Σ r², where r = |y(x) − y_KP(x)|.

    Beyond the paper: a slack is taken off r, since the image distance places a point more finely than the search does.
    And with a tolerance s, r² becomes s² log(1 + r²/s²), so that a wrong match pulls little. With unit
    `normals`, r is the distance to the plane through each target, along which the point is free to slide.
    """

    def __init__(
        self,
        grid: Grid,
        points: np.ndarray,
        targets: np.ndarray,
        tolerance_mm: float = 0.0,
        slack_mm: float = 0.0,
        normals: np.ndarray | None = None,
    ) -> None:
        nodes, weights = trilinear_weights(grid, points)
        self._nodes, columns = np.unique(nodes.ravel(), return_inverse=True)
        rows = np.arange(0, nodes.size + 1, 8)
        self._interpolation = csr_array((weights.ravel(), columns, rows), shape=(len(points), len(self._nodes)))
        self._wanted = (targets - points).T
        self._tolerance, self._slack = tolerance_mm**2, slack_mm
        self._normals = None if normals is None else normals.T

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        misses = (self._interpolation @ displacement.reshape(3, -1).take(self._nodes, 1).T).T - self._wanted
        if self._normals is not None:
            misses = self._normals * (self._normals * misses).sum(0)
        if self._slack:
            misses *= 1 - self._slack / np.maximum(np.linalg.norm(misses, axis=0), self._slack)
        energies = (misses**2).sum(0)
        if self._tolerance:
            misses /= 1 + energies / self._tolerance
            energies = self._tolerance * np.log1p(energies / self._tolerance)
        for component, miss in zip(gradient.reshape(3, -1), misses, strict=True):
            component[self._nodes] += self._interpolation.T @ (2 * weight * miss)
        return weight * float(energies.sum())
