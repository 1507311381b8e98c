"""Values of an array (z, y, x) between its voxels. Indices are continuous, and stacked as (3, ...)."""

import numpy as np

from ..runtime.lanes import (
    LANES,
    Lanes,
    in_all_lanes,
    last_lane,
    load_pairs,
    load_some,
    prefetch,
    registers,
    store_some,
    where,
    whole_and_fraction,
)
from ..runtime.parallel import kernel

_ROWS_AHEAD = 3


def locate(indices: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the cell that holds each index along an axis of `count` points, and how far into it the index lies.

    Indices outside are clamped.
    """
    indices = np.clip(indices, 0, count - 1)
    cells = np.minimum(indices.astype(np.int64), max(count - 2, 0))
    return cells, indices - cells


def sample_linear(volume: np.ndarray, indices: np.ndarray, outside: float | None = None) -> np.ndarray:
    """Interpolate trilinearly, as float32.

    Half a voxel past the edge `outside` begins, as in ITK; None keeps the edge.
    """
    if volume.shape[2] == 1:  # voxels are loaded in pairs
        indices = np.stack([*indices[:2], 2 * indices[2] + 0.5])
        volume = volume.repeat(2, axis=2)
    volume = np.ascontiguousarray(volume).view()
    volume.flags.writeable = False  # numba would compile once more for a writable array
    flat = np.ascontiguousarray(indices, np.float32).reshape(3, -1)
    values = np.empty(flat.shape[1], np.float32)
    _trilinear(volume.reshape(-1), volume.shape, flat, outside is not None, float(outside or 0), values)
    return values.reshape(indices.shape[1:])


def sample_nearest(volume: np.ndarray, indices: np.ndarray, outside: float = 0) -> np.ndarray:
    """Take the nearest voxel's value, untouched. The volume may have a fourth axis of components."""
    if volume.ndim == 3 and volume.itemsize == 1 and not outside:
        return _sample_bytes(volume, indices)
    flat = np.zeros(indices.shape[1:], np.intp)
    beyond = np.zeros(indices.shape[1:], bool)
    for along, count in zip(indices, volume.shape, strict=False):
        nearest = np.floor(along + np.float32(0.5)).clip(-1, count).astype(np.intp)
        beyond |= (nearest < 0) | (nearest >= count)
        flat *= count
        flat += nearest
    values = volume.reshape(-1, *volume.shape[3:]).take(flat, axis=0, mode="clip")
    values[beyond] = outside
    return values


def _sample_bytes(labels: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Sample labels or a mask, several times as fast as NumPy does."""
    voxels = np.ascontiguousarray(labels).view(np.uint8).reshape(-1)
    voxels.flags.writeable = False  # numba would compile once more for a writable array
    flat = np.ascontiguousarray(indices, np.float32).reshape(3, -1)
    found = np.empty(flat.shape[1], np.uint8)
    _nearest_bytes(voxels, labels.shape, flat, found)
    return found.view(labels.dtype).reshape(indices.shape[1:])


@kernel
def _nearest_bytes(voxels: np.ndarray, shape: tuple[int, int, int], indices: np.ndarray, found: np.ndarray) -> None:
    """Look up the nearest voxels.

    A block's offsets are worked out first, as that loop is vectorised and the loads are not.
    """
    depth, height, width = np.float32(shape[0]), np.float32(shape[1]), np.float32(shape[2])
    zero, half, offsets = np.float32(0), np.float32(0.5), np.empty(1024, np.uint32)
    for first in range(0, len(found), len(offsets)):
        block, ks, js, is_ = (
            found[first : first + len(offsets)],
            indices[0, first:],
            indices[1, first:],
            indices[2, first:],
        )
        for n in range(len(block)):
            z, y, x = ks[n] + half, js[n] + half, is_[n] + half
            inside = (z >= zero) & (z < depth) & (y >= zero) & (y < height) & (x >= zero) & (x < width)
            offsets[n] = (np.int32(z) * shape[1] + np.int32(y)) * shape[2] + np.int32(x) if inside else 0
            block[n] = 255 if inside else 0
        for n in range(len(block)):
            block[n] &= voxels[offsets[n]]


@kernel
def _trilinear(
    voxels: np.ndarray,
    shape: tuple[int, int, int],
    indices: np.ndarray,
    bounded: bool,
    outside: float,
    values: np.ndarray,
) -> None:
    count, row, layer = len(values), shape[2], shape[2] * shape[1]
    next_row, next_layer = row * (shape[1] > 1), layer * (shape[0] > 1)
    for at in range(0, count, LANES):
        first, beyond, fractions = whole_and_fraction(in_all_lanes(0), 0)[0], in_all_lanes(0), registers(3)
        for axis in range(3):
            index, last = load_some(indices, axis * count + at, count - at), shape[axis] - 1
            beyond = where(index < -0.5, 1, where(index < last + 0.5, beyond, 1))
            whole, fractions[axis] = whole_and_fraction(clamp(index, last), max(last - 1, 0))
            first = first * shape[axis] + whole
        corners = registers(4)
        for n in range(2):  # points mostly come row by row
            prefetch(voxels, last_lane(first) + _ROWS_AHEAD * row + n * layer)
        for n in range(4):
            left, right = load_pairs(voxels, first, n % 2 * next_row + n // 2 * next_layer)
            corners[n] = left + fractions[2] * (right - left)
        near = corners[0] + fractions[1] * (corners[1] - corners[0])
        far = corners[2] + fractions[1] * (corners[3] - corners[2])
        blend = near + fractions[0] * (far - near)
        store_some(values, at, where(beyond == 1, outside, blend) if bounded else blend, count - at)


@kernel
def clamp(index: Lanes, last: float) -> Lanes:
    """Limit an index to the range from 0 to `last`. NaN becomes 0."""
    index = where(0 < index, index, 0)  # noqa: SIM300
    return where(index < last, index, last)
