"""Whether each lung gains as much volume, by the Jacobian, as it gains air, by its density."""

import numpy as np

from ...geometry.volume import Volume
from ...scan.scan import Scan
from ...scan.segmentation.sides import LEFT, RIGHT
from ..common.legend import PASS, REVIEW, SKIPPED
from .check import Check
from .limits import AIR_GAP_PERCENT_OF_LUNG, AIR_GAP_SHARE_OF_BREATH

_LEAST_SHARE = 0.1
_NAMES = {0: "the lung", RIGHT: "the right lung", LEFT: "the left lung"}


def air_balance(
    fixed: Scan, moving: Scan, mapped: np.ndarray, inverse_mapped: np.ndarray, jacobian: Volume, density_valid: bool
) -> Check:
    """Compare each lung's change of volume with that of its air, which is summed in each scan's own mask.

    `mapped` has the fixed lungs' points in the moving scan, and `inverse_mapped` the moving lungs' in the fixed one.
    """
    name, title = "air_balance", "Air balance"
    if not density_valid:
        return Check(name, title, SKIPPED, None, "%", "The scans' values are not densities, so air cannot be measured.")
    volume, air, side = _sample(fixed, moving, mapped, fixed.lungs.points, fixed)
    _, moving_air, moving_side = _sample(moving, fixed, inverse_mapped, inverse_mapped, fixed)
    change = volume * (jacobian.linear_at(fixed.lungs.points) - 1)
    balances = []
    for lung in _NAMES:
        here = side == lung
        if volume[here].sum() > _LEAST_SHARE * volume.sum():
            by_jacobian, by_air = change[here].sum(), moving_air[moving_side == lung].sum() - air[here].sum()
            larger_ml = volume[here].sum() + max(by_jacobian, 0)
            allowed = max(AIR_GAP_PERCENT_OF_LUNG / 100 * larger_ml, AIR_GAP_SHARE_OF_BREATH * abs(by_air))
            gap = abs(by_jacobian - by_air)
            balances.append((gap / allowed, 100 * gap / larger_ml, lung, by_jacobian, by_air, larger_ml))
    if not balances:
        return Check(name, title, SKIPPED, None, "%", "The scans have no lung in common.")
    excess, percent, lung, by_jacobian, by_air, larger_ml = max(balances)
    decimals = max(0, 2 - int(np.floor(np.log10(larger_ml))))
    text = (
        f"From the fixed to the moving scan, {_NAMES[lung]} changes by {by_jacobian:+.{decimals}f} ml in volume, "
        f"and by {by_air:+.{decimals}f} ml in air."
    )
    cause = " These should agree. A misalignment, a wrong mask or a difference in calibration parts them."
    check = Check(
        name, title, REVIEW if excess > 1 else PASS, round(float(percent), 1), "%", text + cause * int(excess > 1)
    )
    if fixed.lungs.sides is None:
        return check
    return check.at(fixed.lungs.sides.with_values((fixed.lungs.sides.values == lung) & (fixed.lungs.coarse.values > 0)))


def _sample(
    own: Scan, other: Scan, in_other: np.ndarray, in_fixed: np.ndarray, fixed: Scan
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each point's volume and air in ml, which are 0 unless both scans show it, and its side."""
    points = own.lungs.points
    shown = own.shows(own.lungs.mask.grid.to_indices(points).T) & other.shows(
        other.lungs.mask.grid.to_indices(in_other).T
    )
    volume = shown * (own.lungs.ml / len(points))
    air = volume * np.minimum(own.image.nearest_at(points), 0) / -1000
    if fixed.lungs.sides is None:
        return volume, air, np.zeros(len(points), np.uint8)
    nearest = np.rint(fixed.lungs.sides.grid.to_indices(in_fixed)).clip(0, np.subtract(fixed.lungs.sides.grid.shape, 1))
    return volume, air, fixed.lungs.sides.values[tuple(nearest.astype(int).T)]
