"""The lung boundary term B (equation 6): the sum of squared differences of the masks."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...runtime.parallel import kernel, over_slabs
from ...transform.field import Field
from .runs import Runs
from .sampler import Sampler


class Boundary:
    """½ ∫ (b_M(y(x)) − b_F(x))², over the given voxels of the fixed mask's grid."""

    def __init__(self, fixed: Volume, moving: Volume, voxels: np.ndarray, controls: Grid) -> None:
        self._fixed, self._region = fixed, Runs.of(voxels)
        self._sampler = Sampler(moving, fixed.grid, self._region, controls)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        weight *= self._fixed.grid.cell_volume
        residual = self._sampler.warp(displacement)
        squares = over_slabs(_subtract, len(residual), residual, self._fixed.values, *self._region, slabs=8)
        self._sampler.pull_back(residual, gradient, weight)
        return weight * sum(squares) / 2


@kernel
def _subtract(
    start: int, stop: int, warped: np.ndarray, fixed: np.ndarray, first_run: np.ndarray, runs: np.ndarray
) -> float:
    height = fixed.shape[1]
    squares = 0.0
    for row in range(start * height, stop * height):
        z, y = row // height, row % height
        for run in range(first_run[row], first_run[row + 1]):
            residual, wanted = warped[z, y, runs[run, 0] : runs[run, 1]], fixed[z, y, runs[run, 0] :]
            for i in range(len(residual)):
                residual[i] -= wanted[i]
                squares += residual[i] * residual[i]
    return squares
