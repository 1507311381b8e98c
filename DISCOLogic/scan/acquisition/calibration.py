"""Measures what air and soft tissue read in a scan, and whether its values were clipped from below."""

from dataclasses import dataclass

import numpy as np

from ...geometry import morphology
from ...geometry.field_of_view import FieldOfView
from ...geometry.volume import Volume
from ...norms import AERATED_HU, AIR_HU, EMPTY_HU, SOFT_TISSUE_HU
from ..segmentation.coarse import CoarseScan, sampled

_AIR_TOLERANCE_HU = 20  # scanners in good order are within 10 HU
_LEAST_SHARE_AT_FLOOR = 0.005  # noise puts far fewer voxels at any one of its lowest values
_LEAST_SAMPLES = 200  # their median is within 10 HU in the noisiest scan
_CLOTHES_MM = 12  # how far from the skin they reach
_STRIDE = 7  # among the coarse voxels, which still leaves thousands


@dataclass(frozen=True)
class Calibration:
    """Each is None where the scan does not show it."""

    air_hu: float | None = None
    """The median of the air in front of the chest."""
    tissue_hu: float | None = None
    """The median of the body."""
    floor_hu: float | None = None
    """The value that all lower ones were raised to, if that hides emphysema."""
    is_offset_known: bool = True
    """False if the stored values may be 24 HU off."""

    @property
    def is_off(self) -> bool:
        return self._tissue_is_off or self.air_hu is not None and abs(self.air_hu - AIR_HU) > _AIR_TOLERANCE_HU

    @property
    def gives_densities(self) -> bool:
        return self.is_offset_known and not self.is_off and self.floor_hu is None

    @property
    def _tissue_is_off(self) -> bool:
        return self.tissue_hu is not None and abs(self.tissue_hu) > SOFT_TISSUE_HU

    @property
    def readings(self) -> str:
        read = {"air": self.air_hu, "soft tissue": self.tissue_hu}
        return " and ".join(f"{what} reads {hu:.0f} HU" for what, hu in read.items() if hu is not None)

    def corrected(self, hounsfield: np.ndarray) -> np.ndarray:
        """Rescale values so that air reads -1000 HU, and water, or else tissue that is far off, reads 0 HU."""
        air = AIR_HU if self.air_hu is None else self.air_hu
        water = self.tissue_hu if self.tissue_hu is not None and self._tissue_is_off else 0.0
        limits = np.iinfo(np.int16)
        return np.rint((hounsfield - np.float32(water)) * np.float32(AIR_HU / (air - water))).clip(
            limits.min, limits.max
        )


def find_floor(scan: Volume, field_of_view: FieldOfView, blank: int | None) -> float | None:
    """Find the value at which a scan was clipped, if that hides emphysema. `blank` lies around the lungs, if any."""
    sample = sampled(scan)
    values = sample.values[field_of_view.on(sample.grid) & (sample.values != blank)]
    if not values.size:
        return None
    floor = float(np.quantile(values, _LEAST_SHARE_AT_FLOOR / 5, method="lower"))
    return floor if floor > EMPTY_HU and np.mean(values == floor) > _LEAST_SHARE_AT_FLOOR else None


def measure_calibration(scan: Volume, coarse: CoarseScan) -> Calibration:
    """Take medians of single voxels. In a noisy scan, a floor at -1024 HU would raise their means."""
    body = _deep_in(coarse.image.values > AERATED_HU, coarse, coarse.step_mm)
    if len(body) < _LEAST_SAMPLES:
        return Calibration()
    tissue = scan.nearest_at(body)
    soft = tissue[tissue < np.quantile(tissue, 0.1) + 2 * SOFT_TISSUE_HU]  # without bone and contrast agent
    return Calibration(_air_hu(scan, coarse, body.mean(axis=0)), round(float(np.median(soft))))


def _air_hu(scan: Volume, coarse: CoarseScan, middle: np.ndarray) -> int | None:
    """Measure the air in front of the chest. Foam and blankets only add to air, so a darker side counts instead.

    What is there is no air if it is uneven, as clothes are, or if the gas inside the patient is darker.
    """
    room = _deep_in(coarse.room, coarse, _CLOTHES_MM)
    _, back, left = (room - middle).T
    sides = [room[side] for side in (-back > abs(left), back > abs(left), -left > abs(back), left > abs(back))]
    if not (shown := [side for side in sides if len(side) >= _LEAST_SAMPLES]):
        return None
    points = min(shown, key=lambda side: np.median(scan.nearest_at(side)))
    air, inner = scan.nearest_at(points), coarse.image.nearest_at(_deep_in(coarse.inner_air, coarse, coarse.step_mm))
    median = int(np.quantile(air, 0.5, method="lower"))
    is_blanked_or_clipped = np.mean(air == median) >= 0.5
    is_uneven = np.ptp(np.quantile(coarse.image.nearest_at(points), (0.25, 0.75))) > 2 * _AIR_TOLERANCE_HU
    gas_is_darker = len(inner) and max(np.quantile(inner, 0.01), AIR_HU) < median - _AIR_TOLERANCE_HU
    may_be_foam = len(sides[0]) < _LEAST_SAMPLES and median > AIR_HU + _AIR_TOLERANCE_HU
    return None if is_blanked_or_clipped or is_uneven or gas_is_darker or may_be_foam else median


def _deep_in(region: np.ndarray, coarse: CoarseScan, depth_mm: float) -> np.ndarray:
    """Sample points of a region, clear of its surface. The edge of the field of view is no surface."""
    deep = morphology.eroded(region | ~coarse.scanned, depth_mm / coarse.step_mm) & coarse.scanned
    return coarse.image.with_values(deep).points(_STRIDE)
