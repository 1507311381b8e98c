"""The rigidity penalty for bone (after Staring et al. 2007): not in the paper."""

import numpy as np
from scipy.sparse import csr_array, vstack

from ...geometry.grid import Grid
from ...transform.field import Field


class Rigidity:
    """¼ ∫ b(x) ‖∇yᵀ ∇y − I‖², with ∇y taken at the middle of each control cell. A rotation costs nothing."""

    def __init__(self, grid: Grid, bone_points: np.ndarray, volume_of_point: float) -> None:
        cells = np.minimum(grid.to_indices(bone_points).clip(0).astype(int), np.subtract(grid.shape, 2))
        first_nodes, counts = np.unique(np.ravel_multi_index(tuple(cells.T), grid.shape), return_counts=True)
        corners = np.indices((2, 2, 2)).reshape(3, 8)
        nodes = (first_nodes[:, None] + np.ravel_multi_index(tuple(corners), grid.shape)).ravel()
        rows, shape = np.arange(0, nodes.size + 1, 8), (len(counts), np.prod(grid.shape))
        slopes = ((2 * corners - 1) / (4 * grid.spacing[:, None])).astype(np.float32)
        self._differences = vstack(
            [csr_array((np.tile(row, len(counts)), nodes, rows), shape) for row in slopes], "csr"
        )
        self._volumes = (counts * volume_of_point).astype(np.float32)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        identity = np.eye(3, dtype=np.float32)[:, :, None]
        slopes = np.stack([self._differences @ component.ravel() for component in displacement]).reshape(3, 3, -1)
        slopes += identity
        strain = np.einsum("kin,kjn->ijn", slopes, slopes) - identity
        stress = strain * (np.float32(weight) * self._volumes)
        for component, by_slope in zip(gradient.reshape(3, -1), np.einsum("ikn,kjn->ijn", slopes, stress), strict=True):
            component += self._differences.T @ by_slope.ravel()
        return float(np.sum(strain * stress, dtype=float)) / 4
