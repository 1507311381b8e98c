"""The phantom's breath: smooth one-to-one maps, in the millimetres of a full-size chest (LPS)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .anatomy import APEX_Y, APEX_Z, cavity_depth, cavity_level, cavity_taper

Coordinates = tuple[np.ndarray, np.ndarray, np.ndarray]
"""x, y and z, as arrays that broadcast against each other."""

Motion = Callable[[np.ndarray, np.ndarray, np.ndarray], Coordinates]
"""A smooth map from the exhaled to the inhaled chest."""

MotionPair = tuple[Motion, Motion]
"""The maps inside and outside the cavity."""

_DIFFERENCE_MM = 0.05
_RIB_LEAD, _DIAPHRAGM_LEAD = 0.05, -0.04  # shares of the breath's period, at its middle
_SWAY = 0.09  # of the descent: it makes a lung point's loop about a fifth as wide as it is long


def exhale_to_inhale(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Coordinates:
    """Find where a point of the exhaled chest lies after breathing in.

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


def wall_to_inhale(x: np.ndarray, y: np.ndarray, z: np.ndarray, *, ribs: float = 1.0) -> Coordinates:
    """Move the wall: the ribs lift and widen, and all from the spine backwards is still."""
    ahead = np.maximum(46 - y, 0)
    lift = ahead * ahead * ahead / (ahead * ahead + 15**2) / 140 * ribs
    return x + 0.022 * x * np.tanh(1.3 * lift), y - 3 * lift, z + 6 * lift


def viscera_to_inhale(
    x: np.ndarray,
    y: np.ndarray,
    z: np.ndarray,
    *,
    excursion: float = 1.0,
    ribs: float = 1.0,
    waves: float = 1.0,
    sway: float = 0.0,
) -> Coordinates:
    """Move what is inside the sliding surface: with the wall, and then within the inhaled cavity.

    `excursion`, `ribs` and `waves` multiply those parts of it. `sway` adds a shift to the front, as a share of the
    whole descent, which fades to nothing at the surface.
    """
    x, y, z = wall_to_inhale(x, y, z, ribs=ribs)
    # Waves across the surface would open it, so those in x and y are confined to an ellipsoid in each lung.
    core = np.maximum(1 - np.square((np.abs(x) - 62) / 58) - np.square((y + 5) / 68) - np.square((z + 20) / 105), 0)
    core = core * core * core * waves
    x, y = x + 3.5 * core * np.sin(z / 27 + 0.6), y + 4 * core * np.sin(x / 30 + 1) * np.cos(z / 38)
    below_apex = np.minimum(z, APEX_Z - 7)  # the taper is zero at the apex
    basal = np.square(np.sin(np.minimum((APEX_Z - 7 - below_apex) / 150, np.pi / 2)))
    descent = basal * (25 + 4 * np.tanh(y / 80) - 2 * np.tanh(x / 60) - 3.5 * np.sin(x / 26) * np.cos(y / 33 + 0.5))
    if sway:
        y = y - sway * descent * np.maximum(1 - np.square(cavity_level(x, y, z)), 0)
    descent *= excursion
    deepening = np.sqrt(cavity_taper(below_apex - descent) / cavity_taper(below_apex))
    return x * np.sqrt(deepening), APEX_Y + (y - APEX_Y) * deepening, z - descent


def breaths(sliding: bool, excursion: float = 1.0) -> MotionPair:
    if sliding:
        return partial(viscera_to_inhale, excursion=excursion), wall_to_inhale
    return exhale_to_inhale, exhale_to_inhale


def breaths_at(time: float, excursion: float) -> MotionPair:
    """Return the maps from a moment of a sliding chest's breath to its full inhale, which is at the times 0 and 1.

    The chest rests longest near the exhale, and the ribs lead the diaphragm. The lungs go up behind the path on which
    they come down.
    """
    angles = np.pi * (time + np.array([_RIB_LEAD, _DIAPHRAGM_LEAD]) * np.sin(np.pi * time) ** 2)
    ribs, diaphragm = (1 - 0.6 * np.cos(angles) ** 2 - 0.4 * np.cos(angles) ** 4).tolist()
    sway = _SWAY * excursion * float(np.sin(2 * angles[1]))
    inner = partial(viscera_to_inhale, excursion=excursion * diaphragm, ribs=ribs, waves=diaphragm, sway=sway)
    return inner, partial(wall_to_inhale, ribs=ribs)


def from_inhale(points: np.ndarray, breaths: MotionPair, scale: float) -> np.ndarray:
    """Find where (N, 3) points of the inhale go, in a chest of this scale."""
    adult = (np.asarray(points) / scale).astype(float)
    inside = cavity_depth(*adult.T) > 0
    for side, breath in zip((inside, ~inside), breaths, strict=True):
        adult[side] = inhale_to_exhale(adult[side], breath)
    return adult * scale


def to_inhale(points: np.ndarray, breaths: MotionPair, scale: float) -> np.ndarray:
    """Invert `from_inhale`."""
    inner, outer = (np.stack(breath(*np.transpose(points) / scale), axis=-1) for breath in breaths)
    return np.where((cavity_depth(*outer.T) > 0)[..., None], inner, outer) * scale


def inhale_to_exhale(points: np.ndarray, breath: Motion = exhale_to_inhale) -> np.ndarray:
    """Invert `breath` at (N, 3) points, to rounding error. Its displacement is a contraction."""
    exhaled = np.array(points, dtype=float)
    for _ in range(60):
        miss = points - np.stack(breath(*exhaled.T), axis=-1)
        exhaled += 0.9 * miss
        if np.abs(miss).max(initial=0) < 1e-10:
            break
    return exhaled


def expansion(x: np.ndarray, y: np.ndarray, z: np.ndarray, *, breath: Motion = exhale_to_inhale) -> np.ndarray:
    """Compute the Jacobian determinant of `breath`, at points of the exhaled chest."""
    columns = []
    for dx, dy, dz in (_DIFFERENCE_MM * np.eye(3)).tolist():
        ahead, behind = breath(x + dx, y + dy, z + dz), breath(x - dx, y - dy, z - dz)
        columns.append([(one - other) / (2 * _DIFFERENCE_MM) for one, other in zip(ahead, behind, strict=True)])
    (a, b, c), (d, e, f), (g, h, i) = columns
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
