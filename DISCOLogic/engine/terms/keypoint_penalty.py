"""The keypoint penalty K (equation 10)."""

import numpy as np

from ...geometry.grid import Grid
from ...runtime.parallel import kernel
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
        self._points = (
            np.ascontiguousarray(nodes, np.uint32),
            np.ascontiguousarray(weights, np.float32),
            np.ascontiguousarray(targets - points, float),
            np.ascontiguousarray(np.empty((0, 3)) if normals is None else normals, float),
        )
        self._lengths = float(tolerance_mm), float(slack_mm)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        flat = displacement.reshape(3, -1), gradient.reshape(3, -1)
        return _penalty(*flat, *self._points, *self._lengths, float(weight))


@kernel
def _penalty(
    u: np.ndarray,
    gradient: np.ndarray,
    nodes: np.ndarray,
    shares: np.ndarray,
    wanted: np.ndarray,
    normals: np.ndarray,
    tolerance: float,
    slack: float,
    weight: float,
) -> float:
    energy = 0.0
    for n in range(len(nodes)):
        z, y, x = -wanted[n, 0], -wanted[n, 1], -wanted[n, 2]
        for corner in range(8):
            node, share = nodes[n, corner], shares[n, corner]
            z, y, x = z + share * u[0, node], y + share * u[1, node], x + share * u[2, node]
        if len(normals):
            height = z * normals[n, 0] + y * normals[n, 1] + x * normals[n, 2]
            z, y, x = height * normals[n, 0], height * normals[n, 1], height * normals[n, 2]
        squared = z * z + y * y + x * x
        kept = 1 - slack / max(np.sqrt(squared), slack) if slack else 1.0
        squared *= kept * kept
        energy += tolerance**2 * np.log(1 + squared / tolerance**2) if tolerance else squared
        pull = 2 * weight * kept / (1 + squared / tolerance**2 if tolerance else 1)
        for corner in range(8):
            node, share = nodes[n, corner], shares[n, corner]
            gradient[0, node] += share * np.float32(pull * z)
            gradient[1, node] += share * np.float32(pull * y)
            gradient[2, node] += share * np.float32(pull * x)
    return weight * energy
