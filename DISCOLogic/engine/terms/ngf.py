"""The normalised gradient fields distance D (equation 1)."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.morphology import box_dilated
from ...geometry.volume import Volume
from ...runtime.parallel import kernel, over_slabs
from ...transform.field import Field
from .runs import Runs
from .sampler import Sampler


class NormalisedGradientFields:
    """∫ 1 − ⟨∇M(y), ∇F⟩²_η / (‖∇M(y)‖²_η ‖∇F‖²_η), with central differences of the fixed and of the warped image."""

    def __init__(self, fixed: Volume, moving: Volume, voxels: np.ndarray, controls: Grid, eta: float) -> None:
        counted = np.pad(voxels[1:-1, 1:-1, 1:-1], 1)
        self._fixed, self._eta_squared = fixed, np.float32(eta**2)
        self._counted, self._sampled = Runs.of(counted), Runs.of(box_dilated(counted))
        self._sampler = Sampler(moving, fixed.grid, self._sampled, controls)
        self._per_step = (0.5 / fixed.grid.spacing).astype(np.float32)
        self._by_slope = np.zeros((3, *(np.array(counted.shape) + 2)), np.float32)  # with a border of zeros

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._fixed.grid.cell_volume
        warped = self._sampler.warp(displacement)
        constants = self._per_step, self._eta_squared
        sums = over_slabs(
            _distance, len(warped), warped, self._fixed.values, *self._counted, *constants, self._by_slope
        )
        over_slabs(_minus_divergence, len(warped), self._by_slope, *self._sampled, warped)
        self._sampler.pull_back(warped, gradient, weight)
        return weight * sum(sums)


@kernel
def _distance(
    start: int,
    stop: int,
    warped: np.ndarray,
    fixed: np.ndarray,
    first_run: np.ndarray,
    runs: np.ndarray,
    per_step: np.ndarray,
    eta_squared: float,
    by_slope: np.ndarray,
) -> float:
    """Returns the sum of the integrand, and stores its derivative by each difference of the warped image."""
    height, width = fixed.shape[1], fixed.shape[2]
    m, f = warped.reshape(warped.size), fixed.reshape(fixed.size)
    dz, dy, dx = np.uint64(height * width), np.uint64(width), np.uint64(1)
    hz, hy, hx = per_step[0], per_step[1], per_step[2]
    total = 0.0
    for row in range(start * height, stop * height):
        z, y = row // height, row % height
        for run in range(first_run[row], first_run[row + 1]):
            begin = runs[run, 0]
            by_z, by_y = by_slope[0, z + 1, y + 1, begin + 1 :], by_slope[1, z + 1, y + 1, begin + 1 :]
            by_x = by_slope[2, z + 1, y + 1, begin + 1 :]
            run_total = np.float32(0)
            for i in range(runs[run, 1] - begin):
                p = np.uint64(row * width + begin + i)
                mz, my, mx = hz * (m[p + dz] - m[p - dz]), hy * (m[p + dy] - m[p - dy]), hx * (m[p + dx] - m[p - dx])
                fz, fy, fx = hz * (f[p + dz] - f[p - dz]), hy * (f[p + dy] - f[p - dy]), hx * (f[p + dx] - f[p - dx])
                product = eta_squared + mz * fz + my * fy + mx * fx
                ratio_m = product / (eta_squared + mz * mz + my * my + mx * mx)
                ratio_f = product / (eta_squared + fz * fz + fy * fy + fx * fx)
                run_total += np.float32(1) - ratio_m * ratio_f
                factor = np.float32(2) * ratio_m * ratio_f / product if product != 0 else np.float32(0)
                by_z[i] = hz * factor * (ratio_m * mz - fz)
                by_y[i] = hy * factor * (ratio_m * my - fy)
                by_x[i] = hx * factor * (ratio_m * mx - fx)
            total += float(run_total)
    return total


@kernel
def _minus_divergence(
    start: int, stop: int, by_slope: np.ndarray, first_run: np.ndarray, runs: np.ndarray, force: np.ndarray
) -> None:
    height = force.shape[1]
    for row in range(start * height, stop * height):
        z, y = row // height, row % height
        for run in range(first_run[row], first_run[row + 1]):
            x = runs[run, 0]
            out, beside = force[z, y, x : runs[run, 1]], by_slope[2, z + 1, y + 1, x:]
            below, above = by_slope[0, z, y + 1, x + 1 :], by_slope[0, z + 2, y + 1, x + 1 :]
            front, back = by_slope[1, z + 1, y, x + 1 :], by_slope[1, z + 1, y + 2, x + 1 :]
            for i in range(len(out)):
                out[i] = below[i] - above[i] + front[i] - back[i] + beside[i] - beside[i + 2]
