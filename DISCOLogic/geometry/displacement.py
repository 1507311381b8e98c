"""The displacement field u, which takes the fixed point x to the moving point x + u(x)."""

from functools import cached_property

import numpy as np
import SimpleITK as sitk

from . import inverse
from .jacobian import determinants, node_determinants, node_gradient
from .sampling import sample_linear, sample_slab
from .voxels import LazyImage, VoxelGrid


class DisplacementField:
    """Trilinear between its nodes. Beyond them it keeps the edge's displacement, as Slicer does; ITK gives zero there.

    Points are (N, 3) in LPS mm.
    """

    def __init__(self, image: sitk.Image) -> None:
        self.grid = VoxelGrid.of(image)
        self._vectors = np.array(np.moveaxis(sitk.GetArrayViewFromImage(image), 3, 0), np.float32, order="C")

    def to_moving(self, fixed_points: np.ndarray) -> np.ndarray:
        return fixed_points + self._at(self._vectors, fixed_points)

    def to_fixed(self, moving_points: np.ndarray) -> np.ndarray:
        return self.grid.points_at(inverse.solve(self._shifts, self.grid.indices_at(moving_points)))

    def jacobian_at(self, fixed_points: np.ndarray) -> np.ndarray:
        """det ∇(x + u): from central differences at the nodes, interpolated, and so continuous."""
        return self._at(self._node_jacobians[None], fixed_points)[:, 0]

    def jacobian_on(self, grid: sitk.Image | VoxelGrid) -> LazyImage:
        target, nodes = VoxelGrid.of(grid), self._node_jacobians
        return LazyImage(target, np.float32, lambda start, stop: sample_slab(nodes, self.grid, target, start, stop))

    def gradient_at(self, fixed_points: np.ndarray) -> np.ndarray:
        """∇(x + u) as (N, 3, 3) in LPS, where [n, i, j] is the derivative of component i along axis j."""
        rows = [self._at(node_gradient(component, self.grid), fixed_points) for component in self._vectors]
        return np.stack(rows, axis=1) + np.eye(3, dtype=np.float32)

    def differenced_jacobian_at(self, fixed_points: np.ndarray, step_mm: float) -> np.ndarray:
        """det ∇(x + u) as another program finds it: by central differences of the transform along the LPS axes."""
        indices = self.grid.indices_at(fixed_points).T
        gradient = np.empty((3, 3, len(fixed_points)), np.float32)
        for axis, step in enumerate(step_mm * np.linalg.inv(self.grid.steps).T[:, :, None]):
            ahead, behind = np.array([indices + step, indices - step], np.float32, order="C")
            for row, component in zip(gradient, self._vectors, strict=True):
                row[axis] = (sample_linear(component, ahead) - sample_linear(component, behind)) / (2 * step_mm)
            gradient[axis, axis] += 1
        return determinants(gradient)

    def moving_indices(self, fixed: VoxelGrid, start: int, stop: int, moving: VoxelGrid) -> np.ndarray:
        """Where the voxels of some slices of a fixed grid land in a moving grid, as (3, slices, y, x)."""
        indices = fixed.indices_in(moving, start, stop)
        per_mm = np.linalg.inv(moving.steps).astype(np.float32)
        for component, weights in zip(self._vectors, per_mm.T, strict=True):
            millimetres = sample_slab(component, self.grid, fixed, start, stop)
            for axis in np.flatnonzero(weights):
                indices[axis] += weights[axis] * millimetres
        return indices

    def fixed_indices(self, moving: VoxelGrid, start: int, stop: int, fixed: VoxelGrid) -> np.ndarray:
        """Where the voxels of some slices of a moving grid come from in a fixed grid, as (3, slices, y, x)."""
        targets = moving.indices_in(self.grid, start, stop)
        positions = inverse.solve(self._shifts, targets.reshape(3, -1).T)
        indices = np.einsum("ij,nj->in", np.linalg.solve(fixed.steps, self.grid.steps), positions, order="C")
        indices += fixed.indices_at(np.array([self.grid.origin])).T
        return indices.astype(np.float32).reshape(targets.shape)

    def _at(self, volumes: np.ndarray, points: np.ndarray) -> np.ndarray:
        indices = np.array(self.grid.indices_at(points).T, np.float32, order="C")
        return np.stack([sample_linear(volume, indices) for volume in volumes], axis=1)

    @cached_property
    def _node_jacobians(self) -> np.ndarray:
        return node_determinants(self._vectors, self.grid)

    @cached_property
    def _shifts(self) -> np.ndarray:
        """u in steps of its own grid."""
        return np.einsum("ij,jzyx->izyx", np.linalg.inv(self.grid.steps).astype(np.float32), self._vectors, order="C")
