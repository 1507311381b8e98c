"""Local correlation: a distance D that is not in the paper.

It compares values where NGF compares their differences, so noise disturbs it less. The windows are centred on blocks of
a few voxels rather than on every voxel, which makes their statistics cheap.
"""

import numpy as np

from ...geometry.filters import convolve, gaussian_taps
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...runtime.lanes import LANES, in_all_lanes, load, prefetch, store
from ...runtime.loops import clear
from ...runtime.parallel import kernel, over_slabs
from ...transform.field import Field
from .sampler import Sampler
from .strips import AHEAD, Strips

_BLOCK, _SPARSE_BLOCK = 1.3, 1.75  # in σ of the window; the second where only some rows of voxels count
_LUNG_HU = -800  # taken off before squaring, so that float32 keeps the variance


class LocalCorrelation:
    """∫ 1 − (cov(F, M(y)) + ε²) / √((var F + ε²)(var M(y) + ε²)), in Gaussian windows over the given voxels."""

    def __init__(
        self,
        fixed: Volume,
        moving: Volume,
        voxels: np.ndarray,
        controls: Grid,
        window_mm: float,
        noise_hu: float,
        is_sparse: bool = False,
    ) -> None:
        region, spacing = Strips(voxels), fixed.grid.spacing
        self._floor, self._voxel_volume = np.float32(noise_hu**2), fixed.grid.cell_volume
        self._sampler, self._slabs = Sampler(moving, fixed.grid, region, controls, _LUNG_HU), -(-region.slabs // 2)
        self.block = np.maximum(np.round((_SPARSE_BLOCK if is_sparse else _BLOCK) * window_mm / spacing), 1).astype(
            np.int64
        )
        self.taps = [gaussian_taps(max(sigma, 0.6)) for sigma in window_mm / (self.block * spacing)]
        depth, height, _ = blocks = -(-np.array(voxels.shape) // self.block)
        self._blocks, self._windows = np.zeros((2, 3, *blocks), np.float32)
        in_rows = region.grouped(region.z // self.block[0] * height + region.y // self.block[1], depth * height)
        fixed_values = region.values_of(fixed.values, _LUNG_HU)
        self._layout = fixed_values, *in_rows, region.x[in_rows[0]], int(self.block[2]), self._blocks
        count = self._window_sums(region.ones())[0].copy()
        total, squares, _ = self._window_sums(fixed_values)
        per_count = 1 / np.maximum(count, 1e-6)
        variance = np.maximum(squares * per_count - (total * per_count) ** 2, 0)
        self._fixed_windows = np.stack([count, total * per_count, variance + self._floor]).reshape(3, len(count), -1)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._voxel_volume
        warped = self._sampler.warp(displacement)
        sums = self._window_sums(warped).reshape(self._fixed_windows.shape)
        slabs = -(-self._slabs // 4)
        energies = over_slabs(_correlate, sums.shape[1], sums, self._fixed_windows, self._floor, slabs=slabs)
        convolve(self._windows, self.taps, self._blocks)
        over_slabs(_spread, self._blocks.shape[1], warped, *self._layout, slabs=self._slabs)
        self._sampler.pull_back(warped, gradient, weight)
        return weight * sum(energies)

    def _window_sums(self, values: np.ndarray) -> np.ndarray:
        over_slabs(_block_sums, self._blocks.shape[1], values, *self._layout, slabs=self._slabs)
        return convolve(self._blocks, self.taps, self._windows)


@kernel
def _prefetch(warped: np.ndarray, fixed: np.ndarray, order: np.ndarray, strip: int) -> None:
    at = order[min(strip + AHEAD + AHEAD, np.uint64(len(order) - 1))] * LANES
    prefetch(warped, at)
    prefetch(fixed, at)


@kernel
def _block_sums(
    start: int,
    stop: int,
    warped: np.ndarray,
    fixed: np.ndarray,
    order: np.ndarray,
    first_strip: np.ndarray,
    xs: np.ndarray,
    block: int,
    sums: np.ndarray,
) -> None:
    """Sum m, m² and m f in each block. The strips are grouped by the row of blocks in which they lie."""
    _, _, height, width = sums.shape
    pitch = ((width + 1) * block // LANES + 3) * LANES
    columns = np.zeros(3 * pitch, np.float32)
    for moment in range(3):
        clear(sums[moment, start:stop].reshape(-1))
    for row in range(start * height, stop * height):
        first, last = pitch, 0
        for strip in range(np.uint64(first_strip[row]), np.uint64(first_strip[row + 1])):
            _prefetch(warped, fixed, order, strip)
            m, f, x = load(warped, order[strip] * LANES), load(fixed, order[strip] * LANES), xs[strip]
            first, last = min(first, x), max(last, x + LANES)
            store(columns, x, load(columns, x) + m)
            store(columns, pitch + x, load(columns, pitch + x) + m * m)
            store(columns, 2 * pitch + x, load(columns, 2 * pitch + x) + m * f)
        if last:
            begin, end = first // block, min(-(-last // block), width)
            for moment in range(3):
                out, column = sums[moment, row // height, row % height], columns[moment * pitch :]
                for x in range(begin * block, last, LANES):
                    running = load(column, x)
                    for step in range(1, block):
                        running += load(column, x + step)
                    store(column, x, running)
                for b in range(np.uint64(begin), np.uint64(end)):
                    out[b] = column[b * np.uint64(block)]
            clear(columns)


@kernel
def _correlate(start: int, stop: int, sums: np.ndarray, fixed_windows: np.ndarray, floor: float) -> float:
    """Return the windows' energy, and replace their sums by the weights of 1, m and f in its derivative."""
    one, zero = np.float32(1), np.float32(0)
    total = 0.0
    for z in range(start, stop):
        values, squares, products = sums[0, z], sums[1, z], sums[2, z]
        counts, fixed_means, fixed_variances = fixed_windows[0, z], fixed_windows[1, z], fixed_windows[2, z]
        for i in range(len(values)):
            per_count = one / max(counts[i], np.float32(1e-6))
            mean = values[i] * per_count
            variance = max(squares[i] * per_count - mean * mean, zero) + floor
            by_f = -one / np.sqrt(variance * fixed_variances[i])
            correlation = -by_f * (products[i] * per_count - mean * fixed_means[i] + floor)
            by_m = correlation / variance
            total += counts[i] * (one - correlation)
            values[i], squares[i], products[i] = -by_m * mean - by_f * fixed_means[i], by_m, by_f
    return total


@kernel
def _spread(
    start: int,
    stop: int,
    warped: np.ndarray,
    fixed: np.ndarray,
    order: np.ndarray,
    first_strip: np.ndarray,
    xs: np.ndarray,
    block: int,
    weights: np.ndarray,
) -> None:
    """Replace each voxel of the warped image by the energy's derivative by it."""
    _, _, height, width = weights.shape
    pitch = (width * block // LANES + 2) * LANES
    columns = np.zeros(3 * pitch, np.float32)
    for row in range(start * height, stop * height):
        if first_strip[row] == first_strip[row + 1]:
            continue
        for moment in range(3):
            of_blocks = weights[moment, row // height, row % height]
            for offset in range((block - 1) // LANES * LANES, -1, -LANES):  # what runs over is written again
                for b in range(width):
                    store(columns, moment * pitch + b * block + offset, in_all_lanes(of_blocks[b]))
        for strip in range(np.uint64(first_strip[row]), np.uint64(first_strip[row + 1])):
            _prefetch(warped, fixed, order, strip)
            at, x = order[strip] * LANES, xs[strip]
            by_m, by_f = load(columns, pitch + x), load(columns, 2 * pitch + x)
            store(warped, at, load(columns, x) + by_m * load(warped, at) + by_f * load(fixed, at))
