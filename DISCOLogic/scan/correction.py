"""Makes a scan what all later steps expect: its padding is air, and its air reads -1000 HU."""

import numpy as np

from ..geometry import components, morphology
from ..geometry.volume import Volume
from ..norms import AERATED_HU, EMPTY_HU, PADDING_HU
from ..runtime.notices import warn
from .acquisition.calibration import Calibration, find_floor, measure_calibration
from .acquisition.padding import Padding, find_padding
from .scan import Scan
from .segmentation.coarse import coarse_scan


def correct(scan: Volume, subject: str) -> Scan:
    """Find the field of view and the calibration, and repair the values. `subject` starts a sentence about the scan."""
    padding = find_padding(scan)
    field_of_view, blank = padding.field_of_view, padding.around_lungs
    calibration = Calibration(floor_hu=find_floor(scan, field_of_view, blank))
    image = _repaired(scan, padding, calibration)
    coarse = coarse_scan(image, field_of_view)
    if blank is None and calibration.floor_hu is None:
        calibration = measure_calibration(scan, coarse)
    if calibration.is_off:
        image = _repaired(scan, padding, calibration)
        coarse = coarse_scan(image, field_of_view)
        warn(
            "not_calibrated",
            f"{subject} is not calibrated: {calibration.readings}. Its values were rescaled for the registration, and "
            "no density figures are given.",
        )
    if blank is not None:
        warn(
            "blanked",
            f"{subject} was blanked outside the lungs. That part was taken for soft tissue. The scan's calibration and "
            "sharpness cannot be checked. The ventilation is off if the other scan is sharper or softer, or if the two "
            "scans' lungs were not outlined alike.",
        )
    return Scan(scan, image, coarse, calibration, blank is not None)


def _repaired(scan: Volume, padding: Padding, calibration: Calibration) -> Volume:
    """Rescale the values, and make padding air and a blank around the lungs tissue. A sound scan is not copied."""
    field_of_view, blank = padding.field_of_view, padding.around_lungs
    fills_blank = blank is not None and blank < AERATED_HU
    has_bright_padding = max(padding.values, default=PADDING_HU) > EMPTY_HU and field_of_view.is_padded
    if calibration.gives_densities and not (fills_blank or has_bright_padding):
        return scan
    given, repaired = scan.reoriented(), scan.with_values(scan.values.copy())
    upright = repaired.reoriented()
    for slab in upright.grid.slabs():
        old, new = given.values[slab], upright.values[slab]
        if calibration.is_off:
            new[...] = calibration.corrected(old)
        if fills_blank:
            new[_reaching_an_edge(old == blank)] = 0
        elif calibration.floor_hu in padding.values:
            new[_reaching_an_edge(np.isin(old, padding.values), from_corners=True)] = PADDING_HU
        new[~field_of_view.on(upright.grid.slab(slab)) & np.isin(old, padding.values)] = PADDING_HU
    return repaired


def _reaching_an_edge(constant: np.ndarray, *, from_corners: bool = False) -> np.ndarray:
    """Mark the areas of one value that reach a slice's edge or corner. Single lung voxels may have that value too."""
    areas = components.ConnectedComponents(morphology.eroded(constant, 1, morphology.AXIAL), within_slices=True)
    reaches = areas.touch_border(morphology.AXIAL)
    if from_corners:
        corners = np.zeros(constant.shape, bool)
        corners[:, [0, 0, -1, -1], [0, -1, 0, -1]] = True
        reaches &= areas.totals(corners) > 0
    return morphology.dilated(areas.to_mask(reaches), 3, morphology.AXIAL) & constant
