"""One banded matrix along each axis of a volume, applied in a single pass through memory."""

from collections.abc import Sequence

import numpy as np

from ..runtime.lanes import LANES, in_all_lanes, load, registers, store, store_some, transpose
from ..runtime.loops import NO_LIMIT, sum_rows
from ..runtime.parallel import kernel, over_slabs
from .taps import Band

Limits = tuple[float, float] | None

_PIXEL_TYPES = np.float32, np.int16, np.uint8  # that the kernel is compiled for
_FEWER_ROWS = 0.7


def filtered(
    voxels: np.ndarray, bands: Sequence[Band], limits: Limits = None, out: np.ndarray | None = None
) -> np.ndarray:
    """As float32. The voxels are first clipped to `limits`. `out` must be contiguous."""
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
    """Along z, and then along y and x. Filtering along x costs most, so it is done where there are fewer rows."""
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
    """`LANES` rows are transposed, so that each lane filters one. The first `count` of them are stored."""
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
