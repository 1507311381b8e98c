"""Brings a scan's stored values to Hounsfield units, with air in place of padding and NaN."""

import numpy as np

from ...errors import InputError
from ...geometry.volume import Volume
from ...io.source_image import NotCtError, capitalised
from ...norms import LUNG_EDGE_HU, PADDING_HU
from ...runtime.notices import note, warn

_PADDING_BELOW_HU = -1300  # further below air than noise reaches
_MOST_HU = 30_000
# Where each offset puts -1024, -2000, -2048 and -3024 HU. Left out are 0 and -2000, which occur with either.
_TELLTALE_LEVELS = {1000: (-24, -1000, -1048, -2024), 1024: (-976, -1024)}
_LOWEST_LEVEL = -2100
_SAMPLE_VOXELS = 200_000


def to_hounsfield(volume: Volume, described: str) -> tuple[Volume, bool]:
    """Return a new volume of int16, and whether its offset from Hounsfield units is known. Refuse what is no CT."""
    stored = volume.values
    if stored.dtype == np.uint16 and stored.max() > 60_000:
        note(
            "stored_unsigned",
            f"{capitalised(described)} has negative values stored as unsigned; they were read as signed.",
        )
        stored = stored.view(np.int16)
    stride = max(1, round((stored.size / _SAMPLE_VOXELS) ** (1 / 3)))
    offset, is_known = _offset(stored[::stride, ::stride, ::stride].ravel())
    hounsfield = np.empty(volume.grid.shape, np.int16)
    not_numbers, padding, lowest, highest = 0, 0, np.inf, -np.inf
    for slab in volume.grid.slabs():
        values, target = stored[slab], hounsfield[slab]
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            not_numbers += finite.size - int(np.count_nonzero(finite))
            values = np.where(finite, values, PADDING_HU + offset)
        low, high = float(values.min()), float(values.max())
        lowest, highest = min(lowest, low), max(highest, high)
        if low < -_MOST_HU or high > _MOST_HU:
            values = np.clip(values.astype(float), -_MOST_HU, _MOST_HU)
        target[...] = np.rint(values) if values.dtype.kind == "f" else values
        if offset:
            target -= offset
        if low - offset < _PADDING_BELOW_HU:
            padded = target < _PADDING_BELOW_HU
            padding += int(np.count_nonzero(padded))
            target[padded] = PADDING_HU
    _check_range(lowest - offset, highest - offset, not_numbers == stored.size, described)
    if offset:
        subtracted = f"The values of {described} look like Hounsfield units + {offset}, so that was subtracted."
        if is_known:
            note("offset_subtracted", subtracted)
        else:
            warn(
                "offset_guessed",
                f"{subtracted} It could also be {2024 - offset}, so no density figures are given. Give the scan in "
                "Hounsfield units.",
            )
    if not_numbers:
        warn(
            "not_numbers", f"{capitalised(described)} has {not_numbers:,} NaN or infinite voxels; they were set to air."
        )
    if padding:
        note("padding", f"{capitalised(described)} has padding down to {lowest - offset:.0f} HU; it was set to air.")
    return volume.with_values(hounsfield), is_known


def _check_range(lowest: float, highest: float, all_nan: bool, described: str) -> None:
    if lowest == highest:
        value = "NaN" if all_nan else f"{lowest:g}"
        raise NotCtError(f"{capitalised(described)} is blank: every voxel is {value}. Export it again.")
    if highest < -700:
        raise InputError(f"{capitalised(described)} is blank: it holds nothing but air. Give a chest CT.")
    if lowest > LUNG_EDGE_HU:
        raise NotCtError(
            f"{capitalised(described)} has no air, so no lungs: its values run from {lowest:g} to {highest:g}. "
            "Give a chest CT in Hounsfield units, not a mask or a windowed picture."
        )


def _offset(sample: np.ndarray) -> tuple[int, bool]:
    """Find what was added to the Hounsfield units, which is 0, 1000 or 1024, and whether the values prove it."""
    levels = np.rint(sample[(sample >= _LOWEST_LEVEL) & (sample < 1600)].astype(float)).astype(int)
    histogram = np.bincount(levels - _LOWEST_LEVEL, minlength=1601 - _LOWEST_LEVEL)

    def count(first: int, last: int) -> int:
        return int(histogram[first - _LOWEST_LEVEL : last - _LOWEST_LEVEL + 1].sum())

    def is_spike(level: int) -> bool:
        return count(level, level) > 0.001 * sample.size + 3 * count(level - 3, level - 1)

    # With an offset, soft tissue is a peak where bone would be a slope, and at most one level, the padding, is left
    # where lung and air would be.
    aerated = histogram[-1100 - _LOWEST_LEVEL : LUNG_EDGE_HU - _LOWEST_LEVEL]
    if count(850, 1150) <= max(0.003 * sample.size, 3 * count(1250, 1550), 5 * (aerated.sum() - aerated.max())):
        return 0, True
    # Scanners miss air by as much as the two offsets differ, so a floor or a padding value is the better witness.
    for offset in (1000, 1024):
        if any(map(is_spike, _TELLTALE_LEVELS[offset])):
            return offset, True
    if is_spike(0) and count(1, 34) > 0.1 * count(0, 0):
        # Noisy air that was cut off at 0 peaks at 24 with an offset of 1024. At 0, it may also be air that reads low.
        return 1024, count(1, 12) < count(13, 24)
    if is_spike(0):  # air with no noise, which was blanked with one of the two
        return 1000, False
    if count(-17, 34) > 0.01 * sample.size:
        return 1000 if count(-14, 11) > count(12, 37) else 1024, True
    return 1000 if count(1000, 1000) > 10 * count(1024, 1024) else 1024, is_spike(1000) or is_spike(1024)
