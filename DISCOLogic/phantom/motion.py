"""The phantom's breath: a smooth one-to-one map, in the millimetres of a full-size chest (LPS)."""

import numpy as np

Coordinates = tuple[np.ndarray, np.ndarray, np.ndarray]
"""x, y and z, as arrays that broadcast against each other."""

_DIFFERENCE_MM = 0.05


def exhale_to_inhale(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Coordinates:
    """Where a point of the exhaled chest lies after breathing in.

    The diaphragm descends, most at the back; the ribs widen; the breastbone lifts; and waves of a few millimetres make
    sure that no affine map comes close. The displacement's gradient stays well below 1, so nothing folds.
    """
    basal = 0.5 - 0.5 * np.tanh(z / 90)
    descent = 4 + 41 * basal * (1 + 0.18 * np.tanh(y / 80) - 0.08 * np.tanh(x / 60))
    widening = x * (0.04 + 0.03 * basal)
    lift = (y - 95) * (0.09 - 0.02 * basal)
    return (
        x + widening + 3.5 * np.sin(z / 27 + 0.6) * np.cos(y / 45),
        y + lift + 4.0 * np.sin(x / 30 + 1.0) * np.cos(z / 38),
        z - descent + 5.0 * np.sin(x / 26) * np.cos(y / 33 + 0.5),
    )


def inhale_to_exhale(points: np.ndarray) -> np.ndarray:
    """The inverse of `exhale_to_inhale` at (N, 3) points, to rounding error: the displacement is a contraction."""
    exhaled = np.array(points, dtype=float)
    for _ in range(60):
        miss = points - np.stack(exhale_to_inhale(*exhaled.T), axis=-1)
        exhaled += 0.9 * miss
        if np.abs(miss).max(initial=0) < 1e-10:
            break
    return exhaled


def expansion(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The Jacobian determinant of `exhale_to_inhale`, at points of the exhaled chest."""
    columns = []
    for dx, dy, dz in (_DIFFERENCE_MM * np.eye(3)).tolist():
        ahead, behind = exhale_to_inhale(x + dx, y + dy, z + dz), exhale_to_inhale(x - dx, y - dy, z - dz)
        columns.append([(one - other) / (2 * _DIFFERENCE_MM) for one, other in zip(ahead, behind, strict=True)])
    (a, b, c), (d, e, f), (g, h, i) = columns
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
