"""Separable filters and interpolation as one banded matrix along each axis, applied in a single pass through memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime.lanes import LANES, in_all_lanes, load, registers, store, store_some, transpose
from ..runtime.loops import NO_LIMIT, sum_rows
from ..runtime.parallel import kernel, over_slabs
from .sampling import locate

Band = tuple[np.ndarray, np.ndarray]
"""For each target voxel, the first source voxel that counts and the weights from there on."""

_NEGLIGIBLE_WEIGHT = 2e-3
Limits = tuple[float, float] | None

_PIXEL_TYPES = np.float32, np.int16, np.uint8  # that the kernel is compiled for
_FEWER_ROWS = 0.7


class Taps(NamedTuple):
    """Both have a row for each target voxel. A source voxel may appear in a row more than once."""

    voxels: np.ndarray
    weights: np.ndarray

    @classmethod
    def interpolating(cls, indices: np.ndarray, count: int, sigma: float, cubic: bool) -> "Taps":
        """Interpolate among `count` voxels, after smoothing them with a Gaussian that is mirrored at their ends."""
        cell, t = locate(indices, count)
        s = 1 - t
        if cubic:  # Catmull-Rom
            taps = {-1: -t * s * s / 2, 0: s + t * s * (1 - 1.5 * t), 1: t + t * s * (1 - 1.5 * s), 2: -t * t * s / 2}
        else:
            taps = {0: s, 1: t}
        plain = cls((cell[:, None] + list(taps)).clip(0, count - 1), np.stack(list(taps.values()), 1))
        if sigma <= 0.2:
            return plain
        offsets = np.arange(-int(3 * sigma + 0.5), int(3 * sigma + 0.5) + 1)
        voxels, bell = (np.arange(count)[:, None] + offsets) % (2 * count), np.exp(-0.5 * (offsets / sigma) ** 2)
        return plain.after(cls(np.minimum(voxels, 2 * count - 1 - voxels), np.broadcast_to(bell, voxels.shape)))

    @classmethod
    def tents(cls, indices: np.ndarray, count: int, width: float) -> "Taps":
        """Average with weights that fall to 0 at `width` voxels from each index."""
        indices, reach = indices.clip(0, count - 1)[:, None], int(np.ceil(width))
        voxels = indices.astype(int) + np.arange(1 - reach, reach + 1)
        weights = np.maximum(1 - np.abs(indices - voxels) / width, 0) * ((voxels >= 0) & (voxels < count))
        return cls(voxels.clip(0, count - 1), weights)

    @classmethod
    def blocks(cls, count: int, size: int) -> "Taps":
        voxels = np.arange(-(-count // size) * size).reshape(-1, size)
        return cls(voxels.clip(0, count - 1), np.ones(voxels.shape))

    def after(self, earlier: "Taps") -> "Taps":
        """Combine two steps into one, which does the earlier one and then this one."""
        weights = self.weights[..., None] * earlier.weights[self.voxels]
        return Taps(earlier.voxels[self.voxels].reshape(len(weights), -1), weights.reshape(len(weights), -1))

    def band(self, count: int, negligible: float = _NEGLIGIBLE_WEIGHT) -> Band:
        """Convert to a band, without weights that are `negligible` beside a row's largest.

        The others are scaled to add up to 1.
        """
        rows, lowest = np.arange(len(self.voxels))[:, None], self.voxels.min(1, keepdims=True)
        span = int((self.voxels - lowest).max()) + 1
        places = rows * 3 * span + span + self.voxels - lowest  # with a span of zeros on either side
        summed = np.bincount(places.ravel(), self.weights.ravel(), len(rows) * 3 * span).reshape(len(rows), -1)
        counts = np.abs(summed) > negligible * np.abs(summed).max(1, keepdims=True)
        begin, end = counts.argmax(1), 3 * span - counts[:, ::-1].argmax(1)
        width, origin = (end - begin).max(), lowest[:, 0] - span
        first = np.minimum(origin + begin, count - width)
        weights = (summed * counts)[rows, (first - origin)[:, None] + np.arange(width)]
        return first.astype(np.uint32), (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def filtered(
    voxels: np.ndarray, bands: Sequence[Band], limits: Limits = None, out: np.ndarray | None = None
) -> np.ndarray:
    """Apply one band along each axis, giving float32.

    The voxels are first clipped to `limits`. `out` must be contiguous.
    """
    first, weights = bands[0]
    values = np.empty([len(first) for first, _ in bands], np.float32) if out is None else out
    low, high = map(np.float32, limits or (-NO_LIMIT, NO_LIMIT))
    is_copy = all(
        taps.shape[1] == 1 and np.array_equal(columns, np.arange(count))
        for (columns, taps), count in zip(bands, voxels.shape, strict=True)
    )

    def fill(start: int, stop: int) -> None:
        lowest = first[start:stop].min()
        source = voxels[lowest : first[start:stop].max() + weights.shape[1]]
        source = source.view(np.uint8) if source.dtype == bool else source
        source = np.ascontiguousarray(source, source.dtype if source.dtype in _PIXEL_TYPES else np.float32)
        source.flags.writeable = False  # numba would compile once more for a writable array
        if is_copy:
            np.clip(source, low, high, out=values[start:stop])
        else:
            along_z = first[start:stop] - lowest, weights[start:stop]
            _apply_bands(source, low, high, *along_z, *bands[1], *bands[2], values[start:stop])

    touched = values.size + int(np.ptp(first)) * voxels[0].size
    over_slabs(fill, len(values), slabs=1 + touched // 1_000_000)
    return values


@kernel
def _apply_bands(
    source: np.ndarray,
    low: float,
    high: float,
    first_z: np.ndarray,
    weights_z: np.ndarray,
    first_y: np.ndarray,
    weights_y: np.ndarray,
    first_x: np.ndarray,
    weights_x: np.ndarray,
    target: np.ndarray,
) -> None:
    """Filter along z, and then along y and x.

    Filtering along x costs most, so it is done where there are fewer rows.
    """
    (_, height, width), (depth, rows, columns) = source.shape, target.shape
    left, right = np.int64(first_x.min()), first_x.max() + weights_x.shape[1]
    top, bottom = np.int64(first_y.min()), first_y.max() + weights_y.shape[1]
    begin, end, is_x_first = top * width, bottom * width, bottom - top < _FEWER_ROWS * rows
    padded = (max(right - left, 4 * LANES) + LANES - 1) // LANES * LANES
    plane, lines = np.zeros((height + LANES) * width + padded, np.float32), np.zeros(LANES * padded, np.float32)
    turned, flat = np.empty((left + padded, LANES), np.float32), target.reshape(-1)
    between = np.empty(height * columns if is_x_first else 0, np.float32)
    along_x = first_x, weights_x, left, right, turned
    for z in range(depth):
        sum_rows(plane[begin:end], source, first_z[z] * height * width + begin, height * width, weights_z[z], low, high)
        if is_x_first:
            for y in range(top, bottom, LANES):
                _filter_rows(plane, y * width + left, width, along_x, between, y * columns, min(LANES, bottom - y))
            for y in range(rows):
                sum_rows(target[z, y], between, first_y[y] * columns, columns, weights_y[y], -NO_LIMIT, NO_LIMIT)
            continue
        for y in range(0, rows, LANES):
            for row in range(y, min(y + LANES, rows)):
                line = lines[(row - y) * padded : (row - y + 1) * padded]
                sum_rows(line, plane, first_y[row] * width + left, width, weights_y[row], -NO_LIMIT, NO_LIMIT)
            _filter_rows(lines, np.int64(0), padded, along_x, flat, (z * rows + y) * columns, min(LANES, rows - y))


@kernel
def _filter_rows(
    source: np.ndarray, at: int, pitch: int, along_x: tuple, target: np.ndarray, to: int, count: int
) -> None:
    """Filter `LANES` rows along x, transposed so that each lane has one. The first `count` of them are stored."""
    first, weights, left, right, turned = along_x
    columns, square = len(first), registers(LANES)
    for x in range(0, right - left, LANES):
        for lane in range(LANES):
            square[lane] = load(source, at + lane * pitch + x)
        transpose(square)
        for lane in range(LANES):
            store(turned, (left + x + lane) * LANES, square[lane])
    for block in range(0, columns, LANES):
        x = max(min(block, columns - LANES), 0)
        for lane in range(LANES):
            square[lane] = in_all_lanes(0)
        for tap in range(weights.shape[1]):
            for lane in range(LANES):
                column = np.uint64(min(x + lane, columns - 1))
                square[lane] += weights[column, tap] * load(turned, (first[column] + tap) * LANES)
        transpose(square)
        for lane in range(count):
            store_some(target, to + lane * columns + x, square[lane], columns - x)
