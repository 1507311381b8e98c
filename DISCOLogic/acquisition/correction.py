"""A scan as all later steps see it: its padding is air, and its air reads -1000 HU."""

from dataclasses import dataclass, replace

import numpy as np

from ..geometry import morphology, pieces
from ..geometry.field_of_view import FieldOfView
from ..geometry.volume import Volume
from .calibration import Calibration, measure_calibration
from .padding import find_padding

PADDING_HU = -1024

_AIR_BELOW_HU, _TISSUE_ABOVE_HU = -990, -200


@dataclass(frozen=True, eq=False)
class CorrectedScan:
    as_read: Volume
    image: Volume
    """It shares its voxels with `as_read`, unless some had to change."""
    field_of_view: FieldOfView
    calibration: Calibration
    is_blanked: bool
    """All but the lungs had one value, which is now that of tissue."""

    def owned(self) -> "CorrectedScan":
        as_read = self.as_read.owned()
        return replace(self, as_read=as_read, image=as_read if self.image is self.as_read else self.image)

    def without_padding(self, mask: Volume) -> Volume:
        """A mask that was drawn over the padding must not have it counted as emphysema."""
        if not (self.field_of_view.is_padded and mask.values.max()):
            return mask
        box = morphology.bounding_box(mask.values)
        if self.field_of_view.shows_all(part := mask.cropped(box)):
            return mask
        stray = (part.values > 0) & ~self.field_of_view.on(part.grid) & (self.image.values[box] <= _AIR_BELOW_HU)
        if not stray.any():
            return mask
        labels = mask.values.copy()
        labels[box][stray] = 0
        return mask.with_values(labels)


def corrected(scan: Volume, subject: str, warnings: list[str]) -> CorrectedScan:
    """`subject` starts a sentence about the scan."""
    as_read, padding = scan, find_padding(scan)
    field_of_view, blank = padding.field_of_view, padding.around_lungs
    calibration = measure_calibration(scan, field_of_view, blank)
    is_off = calibration.is_off
    fills_blank = blank is not None and blank < _TISSUE_ABOVE_HU
    has_bright_padding = max(padding.values, default=PADDING_HU) > _AIR_BELOW_HU and field_of_view.is_padded
    if is_off or fills_blank or has_bright_padding or calibration.floor_hu is not None:
        given, scan = scan.reoriented(), scan.with_values(scan.values.copy())
        upright = scan.reoriented()
        for slab in upright.grid.slabs():
            old, new = given.values[slab], upright.values[slab]
            if is_off:
                new[...] = calibration.corrected(old)
            if fills_blank:
                new[_reaching_an_edge(old == blank)] = 0
            elif calibration.floor_hu in padding.values:
                new[_reaching_an_edge(np.isin(old, padding.values), from_corners=True)] = PADDING_HU
            new[~field_of_view.on(upright.grid.slab(slab)) & np.isin(old, padding.values)] = PADDING_HU
    if is_off:
        read = {"air": calibration.air_hu, "soft tissue": calibration.tissue_hu}
        warnings.append(
            f"{subject} is not calibrated: "
            + " and ".join(f"{what} reads {hu:.0f} HU" for what, hu in read.items() if hu is not None)
            + ". Its values were rescaled, which serves the registration, but the density figures do not hold."
        )
    if blank is not None:
        warnings.append(
            f"{subject} was blanked outside the lungs. That part was taken for soft tissue. The scan's calibration and "
            "sharpness cannot be checked. The ventilation is off if the other scan is sharper or softer, or if the two "
            "scans' lungs were not outlined alike."
        )
    return CorrectedScan(as_read, scan, field_of_view, calibration, blank is not None)


def _reaching_an_edge(constant: np.ndarray, *, from_corners: bool = False) -> np.ndarray:
    """The areas of one value that reach a slice's edge or corner. Single voxels of the lung may have that value too."""
    areas = pieces.Pieces(morphology.eroded(constant, 1, morphology.AXIAL), within_slices=True)
    reaches = areas.reach_a_face(morphology.AXIAL)
    if from_corners:
        corners = np.zeros(constant.shape, bool)
        corners[:, [0, 0, -1, -1], [0, -1, 0, -1]] = True
        reaches &= areas.totals(corners) > 0
    return morphology.dilated(areas.drawn(reaches), 3, morphology.AXIAL) & constant
