"""Separable filters on one grid. Even on one core, `convolve` is several times as fast as SciPy's `correlate1d`."""

from collections.abc import Sequence

import numpy as np

from ..runtime.loops import add_scaled, clear, copy
from ..runtime.parallel import each, kernel, over_slabs


def gaussian_taps(sigma: float) -> np.ndarray:
    """A Gaussian of `sigma` samples, cut off at about 2.5 σ."""
    radius = max(1, int(2.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def convolve(source: np.ndarray, taps: Sequence[np.ndarray], target: np.ndarray) -> np.ndarray:
    """Filter each of a stack of volumes with symmetric taps per axis. Zeros lie outside, so it is its own adjoint."""
    over_slabs(_convolve, source.shape[1], source, *taps, target, slabs=16)
    return target


@kernel
def _convolve(
    start: int,
    stop: int,
    source: np.ndarray,
    taps_z: np.ndarray,
    taps_y: np.ndarray,
    taps_x: np.ndarray,
    target: np.ndarray,
) -> None:
    channels, depth, height, width = source.shape
    reach_z, reach_y, reach_x = len(taps_z) // 2, len(taps_y) // 2, len(taps_x) // 2
    # Rows are padded with zeros and laid end to end, so that the passes along y and x are each one long loop.
    pitch = width + reach_x
    plane = np.zeros((height + 2 * reach_y) * pitch, np.float32)
    rows = np.zeros(height * pitch + 2 * reach_x, np.float32)
    flat = np.zeros(height * pitch, np.float32)
    for channel in range(channels):
        for z in range(start, stop):
            summed = flat[: height * width]
            clear(summed)
            for layer in range(max(z - reach_z, 0), min(z + reach_z + 1, depth)):
                add_scaled(summed, source[channel, layer].reshape(height * width), taps_z[layer - z + reach_z])
            for y in range(height):
                copy(plane[(y + reach_y) * pitch : (y + reach_y) * pitch + width], summed[y * width :])
            _filter_line(rows[reach_x : reach_x + height * pitch], plane, taps_y, pitch)
            _filter_line(flat, rows, taps_x, np.int64(1))
            for y in range(height):
                copy(target[channel, z, y], flat[y * pitch :])


@kernel
def _filter_line(target: np.ndarray, source: np.ndarray, taps: np.ndarray, step: int) -> None:
    reach = len(taps) // 2
    middle, middle_weight = source[reach * step :], taps[reach]
    for i in range(len(target)):
        target[i] = middle_weight * middle[i]
    for tap in range(reach):
        before, after, weight = source[tap * step :], source[(2 * reach - tap) * step :], taps[tap]
        for i in range(len(target)):
            target[i] += weight * (before[i] + after[i])


def multiply_axes(field: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Apply one dense matrix along each spatial axis of a field of shape (3, z, y, x)."""
    along_z, along_y, along_x = (np.ascontiguousarray(matrix, np.float32) for matrix in matrices)
    planes = field.reshape(-1, *field.shape[2:])
    partial = np.empty((len(planes), len(along_y), len(along_x)), np.float32)

    def in_plane(start: int, stop: int) -> None:
        np.matmul(along_y, planes[start:stop] @ along_x.T, out=partial[start:stop])

    over_slabs(in_plane, len(planes), slabs=12)
    stacks = partial.reshape(len(field), field.shape[1], -1)
    product = np.empty((len(field), len(along_z), stacks.shape[2]), np.float32)
    halves = slice(stacks.shape[2] // 2), slice(stacks.shape[2] // 2, None)
    parts = [(component, slice(None), half) for component in range(len(field)) for half in halves]
    each(lambda part: np.matmul(along_z, stacks[part], out=product[part]), parts)
    return product.reshape(len(field), len(along_z), len(along_y), len(along_x))
