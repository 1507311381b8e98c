"""The rigidity penalty for bone (after Staring et al. 2007): not in the paper."""

import numpy as np

from ...geometry.grid import Grid
from ...runtime.lanes import LANES, load, registers, total
from ...runtime.parallel import kernel
from ...transform.field import Field
from .cell_gradients import add_to_corners, cell_gradients
from .strips import Strips


class Rigidity:
    """¼ ∫ b(x) ‖∇yᵀ ∇y − I‖², with ∇y taken at the middle of each control cell. A rotation costs nothing."""

    def __init__(self, grid: Grid, bone_points: np.ndarray, volume_of_point: float) -> None:
        shape = np.subtract(grid.shape, 1)
        cells = np.ravel_multi_index(tuple(grid.to_indices(bone_points).astype(int).T), shape, "clip")
        counts = np.bincount(cells, minlength=shape.prod()).reshape(shape)
        strips, self._per_edges = Strips(counts > 0), (0.25 / grid.spacing).astype(np.float32)
        self._strips, self._volumes = strips.rows, strips.values_of(counts * volume_of_point)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        return _rigidity(displacement, self._strips, self._per_edges, self._volumes, np.float32(weight), gradient)


@kernel
def _rigidity(
    displacement: Field, strips: np.ndarray, per_edges: np.ndarray, volumes: np.ndarray, weight: float, gradient: Field
) -> float:
    f, stress, by_rows, energy = registers(9), registers(9), registers(9), 0.0
    for n in range(len(strips)):
        cell_gradients(displacement, strips, n, per_edges, f)
        for entry in range(9):
            i, j = entry // 3, entry % 3
            strain = f[i] * f[j] + f[3 + i] * f[3 + j] + f[6 + i] * f[6 + j] - int(i == j)
            stress[entry] = weight * load(volumes, n * LANES) * strain
            energy += total(strain * stress[entry])
        for entry in range(9):
            row, j = entry // 3 * 3, entry % 3
            by_rows[entry] = f[row] * stress[j] + f[row + 1] * stress[3 + j] + f[row + 2] * stress[6 + j]
        add_to_corners(gradient, strips, n, per_edges, by_rows)
    return energy / 4
