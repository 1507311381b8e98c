"""Where the blank begins in a scan that was blanked outside the lungs. Its edge passes for the pleura."""

import numpy as np

from ..geometry.morphology import bounding_box, dilated, eroded
from .acquisition.padding import PLEURA_CONTRAST_HU
from .scan import Scan


def blank_at_mask(scan: Scan) -> float | None:
    """Give the blank's value if it begins right at the mask, and so hides the outer half of the pleura's edge."""
    if not scan.is_blanked:
        return None
    hounsfield, inside = _around_lungs(scan)
    values, counts = np.unique(hounsfield[dilated(inside, 1) & ~inside], return_counts=True)
    return float(values[counts.argmax()]) if 2 * counts.max(initial=0) > counts.sum() else None


def hides_pleura(scan: Scan) -> bool:
    """Tell whether the blank begins within the parenchyma. How much lung it covers cannot be known."""
    blank = blank_at_mask(scan)
    if blank is None:
        return False
    hounsfield, inside = _around_lungs(scan)
    inside &= hounsfield != blank
    rim = inside & ~eroded(inside, 1)
    return bool(rim.any() and np.median(hounsfield[rim]) < np.median(hounsfield[inside]) + PLEURA_CONTRAST_HU)


def _around_lungs(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    mask = scan.registered_lungs
    box = bounding_box(mask.values, 1)
    return scan.image.values[box], mask.values[box] > 0
