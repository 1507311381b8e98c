"""The keypoint penalty K (equation 10)."""

import numpy as np

from ..geometry.control_grid import Field, trilinear_weights
from ..geometry.grid import Grid


class KeypointPenalty:
    """Σ r², where r = |y(x) − y_KP(x)|.

    Beyond the paper: a slack is taken off r, since the image distance places a point more finely than the search does.
    And with a tolerance s, r² becomes s² log(1 + r²/s²), so that a wrong match pulls little.
    """

    def __init__(
        self, grid: Grid, points: np.ndarray, targets: np.ndarray, tolerance_mm: float = 0.0, slack_mm: float = 0.0
    ) -> None:
        self._nodes, self._weights = trilinear_weights(grid, points)
        self._wanted = (targets - points).T
        self._tolerance, self._slack = tolerance_mm**2, slack_mm

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        misses = np.einsum("cnk,nk->cn", displacement.reshape(3, -1).take(self._nodes, 1), self._weights) - self._wanted
        if self._slack:
            misses *= 1 - self._slack / np.maximum(np.linalg.norm(misses, axis=0), self._slack)
        energies = (misses**2).sum(0)
        if self._tolerance:
            misses /= 1 + energies / self._tolerance
            energies = self._tolerance * np.log1p(energies / self._tolerance)
        pulls = (2 * weight * misses[..., None] * self._weights).astype(np.float32)
        for component, pull in zip(gradient.reshape(3, -1), pulls, strict=True):
            np.add.at(component, self._nodes.ravel(), pull.ravel())
        return weight * float(energies.sum())
