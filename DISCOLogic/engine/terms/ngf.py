"""The normalised gradient fields distance D (equation 1)."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.morphology import box_dilated
from ...geometry.volume import Volume
from ...runtime.lanes import LANES, in_all_lanes, load_some, registers, store, store_some, total, truths_of, where
from ...runtime.parallel import kernel, over_slabs
from ...transform.field import Field
from .sampler import Sampler
from .strips import Strips


class NormalisedGradientFields:
    """∫ 1 − ⟨∇M(y), ∇F⟩²_η / (‖∇M(y)‖²_η ‖∇F‖²_η), with central differences of the fixed and of the warped image."""

    def __init__(self, fixed: Volume, moving: Volume, voxels: np.ndarray, controls: Grid, eta: float) -> None:
        counted = np.pad(voxels[1:-1, 1:-1, 1:-1], 1)
        self._counted, self._sampled = Strips(counted), Strips(box_dilated(counted))
        self._sampler, self._voxel_volume = Sampler(moving, fixed.grid, self._sampled, controls), fixed.grid.cell_volume
        self._constants = (0.5 / fixed.grid.spacing).astype(np.float32), np.float32(eta**2)
        # With a slice of zeros at either end, so that every neighbour of a strip can be loaded.
        self._fixed = np.pad(fixed.values.astype(np.float32, "C", copy=False), ((1, 1), (0, 0), (0, 0)))
        self._warped, self._by_slope = np.zeros_like(self._fixed), np.zeros((3, *self._fixed.shape), np.float32)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._voxel_volume
        force = self._sampler.warp(displacement)
        self._sampled.put(force, self._warped[1:])
        arguments = self._counted.rows, self._warped, self._fixed, *self._constants, self._by_slope
        sums = over_slabs(_distance, len(self._counted), *arguments)
        over_slabs(_minus_divergence, len(self._sampled), self._sampled.rows, self._by_slope, force)
        self._sampler.pull_back(force, gradient, weight)
        return weight * sum(sums)


@kernel
def _distance(
    start: int,
    stop: int,
    strips: np.ndarray,
    warped: np.ndarray,
    fixed: np.ndarray,
    per_step: np.ndarray,
    eta_squared: float,
    by_slope: np.ndarray,
) -> float:
    """Return the sum of the integrand, and store its derivative by each difference of the warped image."""
    _, height, width = fixed.shape
    steps, m, f, summed = (height * width, width, 1), registers(3), registers(3), 0.0
    for n in range(start, stop):
        at, count = ((strips[n, 0] + 1) * height + strips[n, 1]) * width + strips[n, 2], width - strips[n, 2]
        for axis in range(3):
            ahead, behind = at + steps[axis], at - steps[axis]
            m[axis] = per_step[axis] * (load_some(warped, ahead, count) - load_some(warped, behind, count))
            f[axis] = per_step[axis] * (load_some(fixed, ahead, count) - load_some(fixed, behind, count))
        product, counted = eta_squared + m[0] * f[0] + m[1] * f[1] + m[2] * f[2], truths_of(strips[n, 3])
        ratio_m = product / (eta_squared + m[0] * m[0] + m[1] * m[1] + m[2] * m[2])
        ratio_f = product / (eta_squared + f[0] * f[0] + f[1] * f[1] + f[2] * f[2])
        summed += total(where(counted, 1 - ratio_m * ratio_f, 0))
        factor = where(product == 0, 0, 2 * ratio_m * ratio_f / product)
        for axis in range(3):
            slope = where(counted, per_step[axis] * factor * (ratio_m * m[axis] - f[axis]), 0)
            store_some(by_slope, axis * fixed.size + at, slope, count)
    return summed


@kernel
def _minus_divergence(start: int, stop: int, strips: np.ndarray, by_slope: np.ndarray, force: np.ndarray) -> None:
    """Apply the adjoint of the central differences.

    No voxel on a face of the grid is counted, so a step over the end of a row or of a slice meets a 0.
    """
    _, depth, height, width = by_slope.shape
    steps = height * width, width, 1
    for n in range(start, stop):
        at, count = ((strips[n, 0] + 1) * height + strips[n, 1]) * width + strips[n, 2], width - strips[n, 2]
        summed = in_all_lanes(0)
        for axis in range(3):
            here = axis * depth * height * width + at
            summed += load_some(by_slope, here - steps[axis], count) - load_some(by_slope, here + steps[axis], count)
        store(force, n * LANES, summed)
