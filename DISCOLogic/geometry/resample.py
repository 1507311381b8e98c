"""Separable filters: smoothing, and resampling from one axis-aligned grid to another."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from ..parallel import each, kernel, over_slabs
from .grid import Grid, Volume

_NEGLIGIBLE_WEIGHT = 2e-3


def resample(volume: Volume, grid: Grid, sigma_mm: ArrayLike = 0.0, *, cubic: bool = False) -> Volume:
    """Smooth with a Gaussian and interpolate, in one pass. Beyond the volume its edge goes on."""
    sigma = np.broadcast_to(sigma_mm, 3) / volume.grid.spacing
    bands = []
    for axis in range(3):
        matrix = _interpolation_matrix(volume.grid, axis, grid.coordinates(axis), cubic)
        if sigma[axis] > 0.2:
            matrix = gaussian_filter1d(matrix, sigma[axis], axis=1, mode="reflect", truncate=3)
        bands += _band(matrix)
    values = np.empty(grid.shape, np.float32)
    over_slabs(_apply_bands, len(values), volume.values, *bands, values)
    return Volume(values, grid)


def _interpolation_matrix(grid: Grid, axis: int, coordinates: np.ndarray, cubic: bool) -> np.ndarray:
    cell, t = grid.locate(axis, coordinates)
    if cubic:  # Catmull-Rom
        s = 1 - t
        taps = {-1: -t * s * s / 2, 0: s + t * s * (1 - 1.5 * t), 1: t + t * s * (1 - 1.5 * s), 2: -t * t * s / 2}
    else:
        taps = {0: 1 - t, 1: t}
    matrix = np.zeros((len(cell), grid.shape[axis]))
    for offset, weight in taps.items():
        matrix[np.arange(len(cell)), np.clip(cell + offset, 0, grid.shape[axis] - 1)] += weight
    return matrix


def _band(matrix: np.ndarray) -> list[np.ndarray]:
    """For each row, the first column that counts and the weights from there on."""
    counts = np.abs(matrix) > _NEGLIGIBLE_WEIGHT * np.abs(matrix).max(1, keepdims=True)
    columns = matrix.shape[1]
    first, stop = counts.argmax(1), columns - counts[:, ::-1].argmax(1)
    width = (stop - first).max()
    first = np.minimum(first, columns - width)
    weights = np.take_along_axis(matrix * counts, first[:, None] + np.arange(width), 1)
    return [first.astype(np.uint32), (weights / weights.sum(1, keepdims=True)).astype(np.float32)]


@kernel
def add_scaled(target: np.ndarray, source: np.ndarray, weight: float) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def clear(target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = 0


@kernel
def _apply_bands(
    start: int,
    stop: int,
    source: np.ndarray,
    first_z: np.ndarray,
    weights_z: np.ndarray,
    first_y: np.ndarray,
    weights_y: np.ndarray,
    first_x: np.ndarray,
    weights_x: np.ndarray,
    target: np.ndarray,
) -> None:
    plane = np.empty((source.shape[1], source.shape[2]), np.float32)
    row = np.empty(source.shape[2], np.float32)
    for z in range(start, stop):
        for y in range(len(plane)):
            clear(plane[y])
            for tap in range(weights_z.shape[1]):
                add_scaled(plane[y], source[first_z[z] + tap, y], weights_z[z, tap])
        for y in range(target.shape[1]):
            clear(row)
            for tap in range(weights_y.shape[1]):
                add_scaled(row, plane[first_y[y] + tap], weights_y[y, tap])
            out = target[z, y]
            clear(out)
            for tap in range(weights_x.shape[1]):
                shifted = row[tap:]
                for x in range(len(out)):
                    out[x] += weights_x[x, tap] * shifted[first_x[x]]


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
def copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]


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
