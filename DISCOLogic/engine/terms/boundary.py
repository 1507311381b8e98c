"""The lung boundary term B (equation 6): the sum of squared differences of the masks."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...runtime.lanes import LANES, load, store, total
from ...runtime.parallel import kernel, over_slabs
from ...transform.field import Field
from .sampler import Sampler
from .strips import Strips


class Boundary:
    """½ ∫ (b_M(y(x)) − b_F(x))², over the given voxels of the fixed mask's grid."""

    def __init__(self, fixed: Volume, moving: Volume, voxels: np.ndarray, controls: Grid) -> None:
        region = Strips(voxels)
        self._fixed, self._slabs = region.values_of(fixed.values), -(-region.slabs // 4)
        self._sampler, self._voxel_volume = Sampler(moving, fixed.grid, region, controls), fixed.grid.cell_volume

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._voxel_volume
        residual = self._sampler.warp(displacement)
        squares = over_slabs(_subtract, len(residual), residual, self._fixed, slabs=self._slabs)
        self._sampler.pull_back(residual, gradient, weight)
        return weight * sum(squares) / 2


@kernel
def _subtract(start: int, stop: int, warped: np.ndarray, fixed: np.ndarray) -> float:
    squares = 0.0
    for at in range(start * LANES, stop * LANES, LANES):
        residual = load(warped, at) - load(fixed, at)
        store(warped, at, residual)
        squares += total(residual * residual)
    return squares
