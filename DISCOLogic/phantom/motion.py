"""The phantom's breath: smooth one-to-one maps, in the millimetres of a full-size chest (LPS)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .anatomy import APEX_Y, APEX_Z, cavity_taper

Coordinates = tuple[np.ndarray, np.ndarray, np.ndarray]
"""x, y and z, as arrays that broadcast against each other."""

Breath = Callable[[np.ndarray, np.ndarray, np.ndarray], Coordinates]
"""A smooth map from the exhaled to the inhaled chest."""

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


def wall_to_inhale(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Coordinates:
    """The breath outside the sliding surface: the ribs lift and widen, and all from the spine backwards is still."""
    ahead = np.maximum(46 - y, 0)
    lift = ahead * ahead * ahead / (ahead * ahead + 15**2) / 140
    return x + 0.022 * x * np.tanh(1.3 * lift), y - 3 * lift, z + 6 * lift


def viscera_to_inhale(x: np.ndarray, y: np.ndarray, z: np.ndarray, *, excursion: float = 1.0) -> Coordinates:
    """The breath inside the sliding surface: the wall's, then a map of the inhaled cavity onto itself."""
    x, y, z = wall_to_inhale(x, y, z)
    # Waves across the surface would open it, so those in x and y are confined to an ellipsoid in each lung.
    core = np.maximum(1 - np.square((np.abs(x) - 62) / 58) - np.square((y + 5) / 68) - np.square((z + 20) / 105), 0)
    core = core * core * core
    x, y = x + 3.5 * core * np.sin(z / 27 + 0.6), y + 4 * core * np.sin(x / 30 + 1) * np.cos(z / 38)
    below_apex = np.minimum(z, APEX_Z - 7)  # the taper is zero at the apex
    basal = np.square(np.sin(np.minimum((APEX_Z - 7 - below_apex) / 150, np.pi / 2)))
    descent = basal * (25 + 4 * np.tanh(y / 80) - 2 * np.tanh(x / 60) - 3.5 * np.sin(x / 26) * np.cos(y / 33 + 0.5))
    descent *= excursion
    deepening = np.sqrt(cavity_taper(below_apex - descent) / cavity_taper(below_apex))
    return x * np.sqrt(deepening), APEX_Y + (y - APEX_Y) * deepening, z - descent


def breaths(sliding: bool, excursion: float = 1.0) -> tuple[Breath, Breath]:
    """The maps inside and outside the cavity."""
    if sliding:
        return partial(viscera_to_inhale, excursion=excursion), wall_to_inhale
    return exhale_to_inhale, exhale_to_inhale


def inhale_to_exhale(points: np.ndarray, breath: Breath = exhale_to_inhale) -> np.ndarray:
    """The inverse of `breath` at (N, 3) points, to rounding error: the displacement is a contraction."""
    exhaled = np.array(points, dtype=float)
    for _ in range(60):
        miss = points - np.stack(breath(*exhaled.T), axis=-1)
        exhaled += 0.9 * miss
        if np.abs(miss).max(initial=0) < 1e-10:
            break
    return exhaled


def expansion(x: np.ndarray, y: np.ndarray, z: np.ndarray, *, breath: Breath = exhale_to_inhale) -> np.ndarray:
    """The Jacobian determinant of `breath`, at points of the exhaled chest."""
    columns = []
    for dx, dy, dz in (_DIFFERENCE_MM * np.eye(3)).tolist():
        ahead, behind = breath(x + dx, y + dy, z + dz), breath(x - dx, y - dy, z - dz)
        columns.append([(one - other) / (2 * _DIFFERENCE_MM) for one, other in zip(ahead, behind, strict=True)])
    (a, b, c), (d, e, f), (g, h, i) = columns
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
