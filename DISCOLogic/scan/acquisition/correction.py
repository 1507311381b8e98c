"""A scan as all later steps see it: its padding is air, and its air reads -1000 HU."""

from dataclasses import dataclass, field

import numpy as np

from ...geometry import components, morphology
from ...geometry.field_of_view import FieldOfView
from ...geometry.volume import Volume
from ..norms import AERATED_HU, EMPTY_HU
from ..segmentation.coarse import CoarseScan, coarse_scan
from .calibration import Calibration, find_floor, measure_calibration
from .padding import Padding, find_padding

PADDING_HU = -1024
"""The lowest value of most scanners."""


@dataclass(frozen=True, eq=False)
class CorrectedScan:
    as_read: Volume
    image: Volume
    """It shares its voxels with `as_read`, unless some had to change."""
    coarse: CoarseScan
    """Of `image`."""
    calibration: Calibration
    is_blanked: bool
    """All but the lungs had one value, which is now that of tissue."""
    patient_id: str = field(default="", repr=False)

    @property
    def field_of_view(self) -> FieldOfView:
        return self.coarse.field_of_view

    def without_padding(self, mask: Volume) -> Volume:
        """A mask that was drawn over the padding must not have it counted as emphysema."""
        if not (self.field_of_view.is_padded and mask.values.max()):
            return mask
        box = morphology.bounding_box(mask.values)
        if self.field_of_view.shows_all(part := mask.cropped(box)):
            return mask
        stray = (part.values > 0) & ~self.field_of_view.on(part.grid) & (self.image.values[box] <= EMPTY_HU)
        if not stray.any():
            return mask
        labels = mask.values.copy()
        labels[box][stray] = 0
        return mask.with_values(labels)


def corrected(scan: Volume, subject: str, warnings: list[str]) -> CorrectedScan:
    """`subject` starts a sentence about the scan."""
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
        warnings.append(
            f"{subject} is not calibrated: {calibration.readings}. Its values were rescaled for the registration, and "
            "no density figures are given."
        )
    if blank is not None:
        warnings.append(
            f"{subject} was blanked outside the lungs. That part was taken for soft tissue. The scan's calibration and "
            "sharpness cannot be checked. The ventilation is off if the other scan is sharper or softer, or if the two "
            "scans' lungs were not outlined alike."
        )
    return CorrectedScan(scan, image, coarse, calibration, blank is not None)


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
    """The areas of one value that reach a slice's edge or corner. Single voxels of the lung may have that value too."""
    areas = components.ConnectedComponents(morphology.eroded(constant, 1, morphology.AXIAL), within_slices=True)
    reaches = areas.touch_border(morphology.AXIAL)
    if from_corners:
        corners = np.zeros(constant.shape, bool)
        corners[:, [0, 0, -1, -1], [0, -1, 0, -1]] = True
        reaches &= areas.totals(corners) > 0
    return morphology.dilated(areas.drawn(reaches), 3, morphology.AXIAL) & constant
