"""Separable filters on one grid. Even on one core, `convolve` is several times as fast as SciPy's `correlate1d`."""

from collections.abc import Sequence

import numpy as np

from ..runtime.lanes import LANES, Lanes, in_all_lanes, load, load_some, store, store_some, where
from ..runtime.parallel import each, kernel, over_slabs, slabs_for


def gaussian_taps(sigma: float) -> np.ndarray:
    """A Gaussian of `sigma` samples, cut off at about 2.5 σ."""
    radius = max(1, int(2.5 * sigma))
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def convolve(source: np.ndarray, taps: Sequence[np.ndarray], target: np.ndarray) -> np.ndarray:
    """Filter each of a stack of volumes with symmetric taps per axis. Zeros lie outside, so it is its own adjoint."""
    over_slabs(_convolve, source.shape[1], source, *taps, target, slabs=slabs_for(source.size))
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
    # Rows are padded with zeros and laid end to end, so that each pass is one loop.
    area, pitch = height * width, (width + reach_x + LANES - 1) // LANES * LANES
    summed, plane = np.zeros(area + LANES, np.float32), np.zeros((height + 2 * reach_y) * pitch, np.float32)
    rows, columns = np.zeros((height + 2) * pitch + LANES, np.float32), np.arange(pitch).astype(np.float32)
    for channel in range(channels):
        for z in range(start, stop):
            for at in range(0, area, LANES):
                sums = in_all_lanes(0)
                for layer in range(max(z - reach_z, 0), min(z + reach_z + 1, depth)):
                    weight = taps_z[np.uint64(layer - z + reach_z)]
                    sums += weight * load_some(source, (channel * depth + layer) * area + at, area - at)
                store(summed, at, sums)
            for y in range(height):
                for x in range(0, width, LANES):
                    values = where(load(columns, x) < width, load(summed, y * width + x), 0)
                    store(plane, (y + reach_y) * pitch + x, values)
            for at in range(0, height * pitch, LANES):
                store(rows, pitch + at, _filtered(plane, reach_y * pitch + at, taps_y, pitch))
            for y in range(height):
                for x in range(0, width, LANES):
                    values = _filtered(rows, (y + 1) * pitch + x, taps_x, np.int64(1))
                    store_some(target, (channel * depth + z) * area + y * width + x, values, width - x)


@kernel
def _filtered(source: np.ndarray, at: int, taps: np.ndarray, step: int) -> Lanes:
    reach = len(taps) // 2
    sums = taps[reach] * load(source, at)
    for tap in range(reach):
        sums += taps[tap] * (load(source, at - (reach - tap) * step) + load(source, at + (reach - tap) * step))
    return sums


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
