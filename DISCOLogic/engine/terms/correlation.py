"""Local correlation: a distance D that is not in the paper.

It compares values where NGF compares their differences, so noise disturbs it less. The windows are centred on blocks of
a few voxels rather than on every voxel, which makes their statistics cheap.
"""

import numpy as np

from ...geometry.filters import convolve, gaussian_taps
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...runtime.loops import clear
from ...runtime.parallel import kernel, over_slabs
from ...transform.field import Field
from .runs import Runs
from .sampler import Sampler

_LUNG_HU = np.float32(-800)  # taken off before squaring, so that float32 keeps the variance


class LocalCorrelation:
    """∫ 1 − (cov(F, M(y)) + ε²) / √((var F + ε²)(var M(y) + ε²)), in Gaussian windows over the given voxels."""

    def __init__(
        self, fixed: Volume, moving: Volume, voxels: np.ndarray, controls: Grid, window_mm: float, noise_hu: float
    ) -> None:
        self._fixed, self._region, self._floor = fixed, Runs.of(voxels), np.float32(noise_hu**2)
        self._sampler = Sampler(moving, fixed.grid, self._region, controls)
        spacing = fixed.grid.spacing
        self.block = np.maximum(np.round(1.3 * window_mm / spacing), 1).astype(np.int64)
        self.taps = [gaussian_taps(max(sigma, 0.6)) for sigma in window_mm / (self.block * spacing)]
        self._block_of_x = (np.arange(voxels.shape[2]) // self.block[2]).astype(np.uint32)
        self._blocks, self._windows = np.zeros((2, 3, *-(-np.array(voxels.shape) // self.block)), np.float32)
        count = self._window_sums(np.full(voxels.shape, _LUNG_HU + 1))[0].copy()
        total, squares, _ = self._window_sums(fixed.values)
        per_count = 1 / np.maximum(count, 1e-6)
        variance = np.maximum(squares * per_count - (total * per_count) ** 2, 0)
        self._fixed_windows = np.stack([count, total * per_count, variance + self._floor]).reshape(3, len(count), -1)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._fixed.grid.cell_volume
        warped = self._sampler.warp(displacement)
        sums = self._window_sums(warped).reshape(self._fixed_windows.shape)
        energies = over_slabs(_correlate, sums.shape[1], sums, self._fixed_windows, self._floor, slabs=8)
        convolve(self._windows, self.taps, self._blocks)
        over_slabs(_spread, self._blocks.shape[1], warped, *self._layout(), slabs=16)
        self._sampler.pull_back(warped, gradient, weight)
        return weight * sum(energies)

    def _window_sums(self, image: np.ndarray) -> np.ndarray:
        over_slabs(_block_sums, self._blocks.shape[1], image, *self._layout(), slabs=16)
        return convolve(self._blocks, self.taps, self._windows)

    def _layout(self) -> tuple:
        return self._fixed.values, *self._region, self.block, self._block_of_x, self._blocks


@kernel
def _block_sums(
    start: int,
    stop: int,
    warped: np.ndarray,
    fixed: np.ndarray,
    first_run: np.ndarray,
    runs: np.ndarray,
    block: np.ndarray,
    block_of_x: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Σ m, Σ m² and Σ m f in each block."""
    depth, height, width = fixed.shape
    columns = np.empty((3, width), np.float32)
    for bz in range(start, stop):
        for by in range(sums.shape[2]):
            clear(columns.reshape(3 * width))
            first, last = width, 0
            for z in range(bz * block[0], min((bz + 1) * block[0], depth)):
                for y in range(by * block[1], min((by + 1) * block[1], height)):
                    for run in range(first_run[z * height + y], first_run[z * height + y + 1]):
                        begin, end = runs[run, 0], runs[run, 1]
                        first, last = min(first, begin), max(last, end)
                        m, f = warped[z, y, begin:end], fixed[z, y, begin:]
                        values, squares, products = columns[0, begin:], columns[1, begin:], columns[2, begin:]
                        for i in range(len(m)):
                            value = m[i] - _LUNG_HU
                            values[i] += value
                            squares[i] += value * value
                            products[i] += value * (f[i] - _LUNG_HU)
            owner = block_of_x[first:last]
            for moment in range(3):
                out, column = sums[moment, bz, by], columns[moment, first:]
                clear(out)
                for i in range(len(owner)):
                    out[owner[i]] += column[i]


@kernel
def _correlate(start: int, stop: int, sums: np.ndarray, fixed_windows: np.ndarray, floor: float) -> float:
    """Returns the windows' energy, and replaces their sums by the weights of 1, m and f in its derivative."""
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
    first_run: np.ndarray,
    runs: np.ndarray,
    block: np.ndarray,
    block_of_x: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Replaces each voxel of the warped image by the energy's derivative by it."""
    depth, height, _ = fixed.shape
    for z in range(start * block[0], min(stop * block[0], depth)):
        for y in range(height):
            bz, by = z // block[0], y // block[1]
            by_one, by_m, by_f = weights[0, bz, by], weights[1, bz, by], weights[2, bz, by]
            for run in range(first_run[z * height + y], first_run[z * height + y + 1]):
                begin = runs[run, 0]
                m, f, owner = warped[z, y, begin : runs[run, 1]], fixed[z, y, begin:], block_of_x[begin:]
                for i in range(len(m)):
                    b = owner[i]
                    m[i] = by_one[b] + by_m[b] * (m[i] - _LUNG_HU) + by_f[b] * (f[i] - _LUNG_HU)
