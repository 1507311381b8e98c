"""Whether the scans' values are densities, as the response classes, LAA and Perc15 assume."""

from collections.abc import Sequence

import numpy as np

from ...scan.acquisition.calibration import Calibration
from ...scan.acquisition.flaws import ROLES
from ..common.lungs import Lungs

_FLAT_SHARE = 0.3


def density_warnings(scans: Sequence[Lungs], calibrations: Sequence[Calibration]) -> list[str]:
    """A scan that is not calibrated, or whose offset is not known, got its warning when it was read."""
    if _are_thresholded(scans):
        return [
            "Much of the lung has one and the same value, as in a thresholded scan. Ventilation from density, the "
            "response classes, LAA and Perc15 would mean nothing, and are not given."
        ]
    return [
        f"No value of the {role} scan lies below {calibration.floor_hu:.0f} HU: it was clipped, or is not calibrated. "
        "Emphysema cannot show in it, so no density figures are given."
        for role, calibration in zip(ROLES, calibrations, strict=True)
        if calibration.floor_hu is not None
    ]


def _are_thresholded(scans: Sequence[Lungs]) -> bool:
    """Whether much of the lung has the lowest value, the same in each scan. Real scans' noise spreads the values."""
    lungs = [each.scan.values[::3, ::3, ::3][each.mask.values[::3, ::3, ::3] > 0] for each in scans]
    return all(len(hu) and np.mean(hu == np.concatenate(lungs).min()) > _FLAT_SHARE for hu in lungs)
