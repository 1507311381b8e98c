"""Whether the scans' values are densities, as the response classes, LAA and Perc15 assume."""

from collections.abc import Sequence

import numpy as np

from ...runtime.notices import warn
from ...scan.flaws import ROLES
from ...scan.scan import Scan

_FLAT_SHARE = 0.3


def check_densities(scans: Sequence[Scan]) -> bool:
    """Tell whether both scans give densities, and warn if not. One that is not calibrated was warned of when read."""
    if _are_thresholded(scans):
        warn(
            "thresholded",
            "Much of the lung has one and the same value, as in a thresholded scan. Ventilation from density, the "
            "response classes, LAA and Perc15 would mean nothing, and are not given.",
        )
        return False
    for role, scan in zip(ROLES, scans, strict=True):
        if (floor_hu := scan.calibration.floor_hu) is not None:
            warn(
                "clipped",
                f"No value of the {role} scan lies below {floor_hu:.0f} HU: it was clipped, or is not calibrated. "
                "Emphysema cannot show in it, so no density figures are given.",
            )
    return all(scan.calibration.gives_densities for scan in scans)


def _are_thresholded(scans: Sequence[Scan]) -> bool:
    """Tell whether much of the lung has one lowest value in both scans. Real scans' noise spreads the values."""
    lungs = [each.cropped.values[::3, ::3, ::3][each.lungs.mask.values[::3, ::3, ::3] > 0] for each in scans]
    return all(len(hu) and np.mean(hu == np.concatenate(lungs).min()) > _FLAT_SHARE for hu in lungs)
