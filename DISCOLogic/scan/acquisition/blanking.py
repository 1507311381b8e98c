"""Where the blank begins in a scan that was blanked outside the lungs. Its edge passes for the pleura."""

import numpy as np

from ...geometry.morphology import bounding_box, dilated, eroded
from ...geometry.volume import Volume
from .correction import CorrectedScan
from .padding import PLEURA_CONTRAST_HU


def blank_at_mask(scan: CorrectedScan, mask: Volume) -> float | None:
    """The blank's value, if it begins right at the mask, and so hides at least the outer half of the pleura's edge."""
    if not scan.is_blanked:
        return None
    hounsfield, inside = _around_lungs(scan, mask)
    values, counts = np.unique(hounsfield[dilated(inside, 1) & ~inside], return_counts=True)
    return float(values[counts.argmax()]) if 2 * counts.max(initial=0) > counts.sum() else None


def hides_pleura(scan: CorrectedScan, mask: Volume) -> bool:
    """Whether the blank begins within the parenchyma. How much lung it covers cannot be known."""
    blank = blank_at_mask(scan, mask)
    if blank is None:
        return False
    hounsfield, inside = _around_lungs(scan, mask)
    inside &= hounsfield != blank
    rim = inside & ~eroded(inside, 1)
    return bool(rim.any() and np.median(hounsfield[rim]) < np.median(hounsfield[inside]) + PLEURA_CONTRAST_HU)


def _around_lungs(scan: CorrectedScan, mask: Volume) -> tuple[np.ndarray, np.ndarray]:
    box = bounding_box(mask.values, 1)
    return scan.image.values[box], mask.values[box] > 0
