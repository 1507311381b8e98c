"""What every transform can do. A new kind needs only `map_points` and `inverse`: all else follows from those."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from ..geometry.volume import LazyVolume, Volume
from .jacobian import node_determinants


class Transform(ABC):
    """A map y of points. A registration's takes a point of the fixed scan to its place in the moving scan."""

    @abstractmethod
    def map_points(self, points: np.ndarray) -> np.ndarray:
        """Compute y(x), for points (N, 3)."""

    @abstractmethod
    def inverse(self) -> "Transform":
        """Return the transform that takes y(x) back to x."""

    def __matmul__(self, first: "Transform") -> "Transform":
        """Compose two transforms: `second @ first` maps a point by `first`, and then by `second`."""
        return Composition(self, first)

    def displacement_on(self, grid: Grid) -> np.ndarray:
        """Compute y(x) − x at the points of a grid, as float32 of shape (3, z, y, x)."""
        points = grid.points().reshape(-1, 3)
        return (self.map_points(points) - points).T.astype(np.float32, "C").reshape(3, *grid.shape)

    def jacobian_on(self, grid: Grid) -> LazyVolume:
        """Compute det ∇y at the points of a grid."""
        return Volume(node_determinants(self.displacement_on(grid), grid), grid).lazy()

    def mapped_indices(self, grid: Grid, target: Grid) -> np.ndarray:
        """Find where the voxels of `grid` are mapped to, as continuous indices (3, *grid.shape) in `target`."""
        return target.to_indices(self.map_points(grid.points().reshape(-1, 3))).T.reshape(3, *grid.shape)


@dataclass(frozen=True)
class Composition(Transform):
    second: Transform
    first: Transform

    def map_points(self, points: np.ndarray) -> np.ndarray:
        return self.second.map_points(self.first.map_points(points))

    def inverse(self) -> Transform:
        return self.first.inverse() @ self.second.inverse()
