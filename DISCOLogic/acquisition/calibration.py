"""Measures what air and soft tissue read in a scan, and whether its values were clipped from below."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..geometry.field_of_view import FieldOfView
from ..geometry.volume import Volume

AIR_HU = -1000

_AIR_TOLERANCE_HU = 20
_TISSUE_HU = (-150, 150)  # from fat to muscle with contrast agent
_HIGHEST_HARMLESS_FLOOR_HU = -955  # emphysema is counted below -950 HU
_LEAST_SHARE_AT_FLOOR = 0.005
_BLOCKS, _BLOCK_SIDE = 60_000, 3
_PEAK_HU = 20  # half the width of the peak of air
_LEAST_ROOM_SHARE, _LEAST_PEAK_SHARE = 0.002, 0.15  # that it holds, of the scan and of the room
_LOWEST_PEAK = 0.3  # of the highest
_BLANKED_SHARE = 0.8  # of its voxels have one value where air was blanked, and says nothing of the scanner
_LEAST_CONTRAST_HU = 400


@dataclass(frozen=True)
class Calibration:
    """Each is None where the scan does not show it."""

    air_hu: float | None = None
    """The median of the air around the patient."""
    tissue_hu: float | None = None
    """The median of the body."""
    floor_hu: float | None = None
    """The value that all lower ones were raised to, if that hides emphysema."""

    @property
    def is_off(self) -> bool:
        return self._tissue_is_off or self.air_hu is not None and abs(self.air_hu - AIR_HU) > _AIR_TOLERANCE_HU

    @property
    def _tissue_is_off(self) -> bool:
        return self.tissue_hu is not None and not _TISSUE_HU[0] <= self.tissue_hu <= _TISSUE_HU[1]

    def corrected(self, hounsfield: np.ndarray) -> np.ndarray:
        """By the straight line that takes air to -1000 HU, and water, or else tissue that is far off, to 0 HU."""
        air = AIR_HU if self.air_hu is None else self.air_hu
        water = self.tissue_hu if self.tissue_hu is not None and self._tissue_is_off else 0.0
        return np.rint((hounsfield - np.float32(water)) * np.float32(AIR_HU / (air - water))).clip(-30_000, 30_000)


def measure_calibration(scan: Volume, field_of_view: FieldOfView, blank: int | None = None) -> Calibration:
    """Of a scan that has the value `blank` around its lungs, only the floor can be had."""
    means, firsts, scanned = _blocks(scan.reoriented(), field_of_view)
    scanned &= firsts != blank
    if not scanned.any():
        return Calibration()
    floor = float(np.quantile(firsts[scanned], 0.001, method="lower"))
    if floor > _HIGHEST_HARMLESS_FLOOR_HU and np.mean(firsts[scanned] == floor) > _LEAST_SHARE_AT_FLOOR:
        return Calibration(floor_hu=floor)
    darkest, bright = np.quantile(means[scanned], (0.0005, 0.98))
    if blank is not None or bright - darkest < _LEAST_CONTRAST_HU:
        return Calibration()
    body = scanned & (means > darkest + 0.6 * (min(bright, darkest + 1200) - darkest))
    # Lung that the field of view cuts open has tissue above and below it, or among its vessels.
    shadow = body.any(axis=0)
    in_room = scanned & ~(_between(shadow, 0) & _between(shadow, 1))
    peak, air_hu = _air_peak(means[in_room], darkest, _LEAST_ROOM_SHARE * scanned.sum()), None
    if peak is not None:
        # Of single voxels: in a noisy scan, a floor at -1024 HU raises the blocks' means, but not this median.
        air = firsts[in_room & (np.abs(means - peak) < _PEAK_HU)]
        median = int(np.quantile(air, 0.5, method="lower"))
        air_hu = median if median > air.min() and np.mean(air == median) < _BLANKED_SHARE else None
    return Calibration(air_hu, round(float(np.median(means[body]))))


def _air_peak(room: np.ndarray, darkest: float, least_count: float) -> float | None:
    """The lowest peak: foam and blankets make higher ones."""
    levels, ordered = np.arange(darkest - _PEAK_HU, darkest + 3 * _PEAK_HU), np.sort(room)
    counts = np.diff(np.searchsorted(ordered, [levels - _PEAK_HU / 3, levels + _PEAK_HU / 3]), axis=0)[0]
    is_peak = (counts == ndimage.maximum_filter1d(counts, _PEAK_HU)) & (counts > _LOWEST_PEAK * counts.max())
    in_peak = room[np.abs(room - levels[is_peak.argmax()]) < _PEAK_HU]
    return round(float(np.median(in_peak))) if len(in_peak) > max(least_count, _LEAST_PEAK_SHARE * len(room)) else None


def _blocks(scan: Volume, field_of_view: FieldOfView) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Small squares spread over the slices: each one's mean and first voxel, and whether all of it was scanned."""
    shape, side = np.array(scan.grid.shape), _BLOCK_SIDE
    step_mm = np.cbrt(shape.prod() * scan.grid.cell_volume / _BLOCKS)
    strides = np.maximum(np.rint(step_mm / scan.grid.spacing), (1, side, side)).astype(int)

    def at(row: int, column: int) -> Volume:
        firsts, stops = (0, row, column), shape - (0, side - 1 - row, side - 1 - column)
        return scan.cropped(tuple(map(slice, firsts, stops, strides)))

    means = np.mean([at(row, column).values for row in range(side) for column in range(side)], axis=0)
    corners = [field_of_view.on(at(row, column).grid) for row in (0, side - 1) for column in (0, side - 1)]
    return means, at(0, 0).values, np.logical_and.reduce(corners)


def _between(body: np.ndarray, axis: int) -> np.ndarray:
    return np.logical_or.accumulate(body, axis) & np.flip(np.logical_or.accumulate(np.flip(body, axis), axis), axis)
