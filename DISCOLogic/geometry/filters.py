"""Separable filters on one grid. Even on one core, `convolve` is several times as fast as SciPy's `correlate1d`."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..runtime.lanes import LANES, in_all_lanes, load, registers, store_some, where
from ..runtime.loops import NO_LIMIT, sum_rows
from ..runtime.parallel import any_slabs_for, kernel, over_slabs
from .bands import Band, Taps, filtered

Beyond = Literal["edge", "symmetric"]
_ROWS = 12  # of a matrix product, in registers at once


def smoothed(values: np.ndarray, sigma: ArrayLike, beyond: Beyond, truncate: float = 4.0) -> np.ndarray:
    """Apply SciPy's Gaussian filter in single precision, at a fraction of its cost.

    `sigma` is in voxels and above 0. `beyond` says how the volume goes on, as for `np.pad`.
    """
    axes = zip(values.shape, np.broadcast_to(sigma, 3).tolist(), strict=True)
    return filtered(values, [_gaussian(*axis, beyond, truncate) for axis in axes])


@lru_cache(64)
def _gaussian(count: int, sigma: float, beyond: Beyond, truncate: float) -> Band:
    reach = int(truncate * sigma + 0.5)
    voxels = sliding_window_view(np.pad(np.arange(count), reach, beyond), 2 * reach + 1)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return Taps(voxels, np.broadcast_to(bell, voxels.shape)).band(count, negligible=0)


def gaussian_taps(sigma: float) -> np.ndarray:
    """Sample a Gaussian of `sigma` samples, cut off at about 2.5 σ."""
    radius = max(1, int(2.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def convolve(source: np.ndarray, taps: Sequence[np.ndarray], target: np.ndarray) -> np.ndarray:
    """Filter each of a stack of volumes with symmetric taps per axis. Zeros lie outside, so it is its own adjoint."""
    over_slabs(_convolve, source.shape[1], source, *taps, target, slabs=any_slabs_for(source.size))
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
    area, margin = height * width, reach_y * width
    plane, rows = np.zeros(area + 2 * margin, np.float32), np.zeros(area + 2 * reach_x + LANES, np.float32)
    columns = np.empty(width + LANES, np.float32)
    for at in range(len(columns)):
        columns[at] = at % width
    for channel in range(channels):
        for z in range(start, stop):
            first, last = max(z - reach_z, 0), min(z + reach_z + 1, depth)
            weights = taps_z[first - z + reach_z : last - z + reach_z]
            sum_rows(
                plane[margin : margin + area],
                source,
                (channel * depth + first) * area,
                area,
                weights,
                -NO_LIMIT,
                NO_LIMIT,
            )
            sum_rows(rows[reach_x : reach_x + area], plane, np.int64(0), width, taps_y, -NO_LIMIT, NO_LIMIT)
            column = 0
            for at in range(0, area, LANES):
                x, sums = load(columns, column), taps_x[reach_x] * load(rows, at + reach_x)
                if reach_x <= column <= width - reach_x - LANES:
                    for tap in range(reach_x):
                        sums += taps_x[tap] * (load(rows, at + tap) + load(rows, at + 2 * reach_x - tap))
                else:
                    for tap in range(reach_x):
                        before, after = load(rows, at + tap), load(rows, at + 2 * reach_x - tap)
                        sums += taps_x[tap] * (
                            where(x < reach_x - tap, 0, before) + where(x < width - reach_x + tap, after, 0)
                        )
                column += LANES
                while column >= width:
                    column -= width
                store_some(target, (channel * depth + z) * area + at, sums, area - at)


def multiply_axes(field: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Apply one dense matrix along each spatial axis of a field of shape (3, z, y, x)."""
    field, (along_z, along_y, along_x) = (
        np.ascontiguousarray(field, np.float32),
        (np.asarray(m, np.float32, "C") for m in matrices),
    )
    product = np.empty((len(field), len(along_z), len(along_y), len(along_x)), np.float32)
    over_slabs(_multiply_axes, len(field), field, along_z, along_y, along_x, product, slabs=any_slabs_for(product.size))
    return product


@kernel
def _multiply_axes(
    start: int,
    stop: int,
    field: np.ndarray,
    along_z: np.ndarray,
    along_y: np.ndarray,
    along_x: np.ndarray,
    product: np.ndarray,
) -> None:
    _, _, height, width = field.shape
    first, second = (
        np.empty(height * width * len(along_z), np.float32),
        np.empty(width * len(along_z) * len(along_y), np.float32),
    )
    for component in range(start, stop):
        _multiply_first_axis(first, field[component].reshape(-1), along_z)
        _multiply_first_axis(second, first, along_y)
        _multiply_first_axis(product[component].reshape(-1), second, along_x)


@kernel
def _multiply_first_axis(target: np.ndarray, source: np.ndarray, matrix: np.ndarray) -> None:
    """Set target[k, i] = Σ matrix[i, j] · source[j, k]. The first axis becomes the last."""
    (length, terms), sums = matrix.shape, registers(_ROWS)
    plane, columns = len(source) // terms, np.zeros((terms, LANES), np.float32)
    # Lanes that run over a row's end land in later rows, before those are written.
    for first in range((length - 1) // LANES * LANES, -1, -LANES):
        for i in range(first, min(first + LANES, length)):
            for j in range(terms):
                columns[j, i - first] = matrix[i, j]
        for k in range(0, plane, _ROWS):
            for n in range(_ROWS):
                sums[n] = in_all_lanes(0)
            for j in range(terms):
                weights, row = load(columns, j * LANES), j * plane + k
                if k + _ROWS <= plane:
                    for n in range(_ROWS):
                        sums[n] += source[np.uint64(row + n)] * weights
                else:
                    for n in range(_ROWS):
                        sums[n] += source[np.uint64(row + min(n, plane - 1 - k))] * weights
            for n in range(_ROWS):
                if k + n < plane:
                    store_some(target, (k + n) * length + first, sums[n], len(target) - (k + n) * length - first)
