"""The transform y(x) = x + u(x) as a first-order B-spline: what the engine optimises, and what a result stores."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from ..geometry.filters import multiply_axes
from ..geometry.grid import Grid
from ..geometry.resample import lazily_interpolated
from ..geometry.sampling import locate, sample_linear
from ..geometry.volume import LazyVolume, Volume
from ..runtime.once import computed_once
from . import newton
from .jacobian import determinants, node_determinants, node_gradient
from .mapping import mapped_indices, mapped_points
from .protocol import Transform

Field = np.ndarray
"""One vector for each control point: contiguous float32 of shape (3, z, y, x)."""


@dataclass(frozen=True, eq=False)
class DisplacementField(Transform):
    """Trilinear between its nodes. Beyond them it keeps the edge's displacement, as Slicer does; ITK gives zero."""

    grid: Grid
    displacement: Field

    @classmethod
    def affine(cls, grid: Grid, matrix: np.ndarray) -> "DisplacementField":
        """Make the map x -> A x + b, for the 3 × 4 matrix (A | b)."""
        vectors = np.einsum("ij,...j->i...", matrix[:, :3] - np.eye(3), grid.points()) + matrix[:, 3, None, None, None]
        return cls(grid, vectors.astype(np.float32, "C"))

    @classmethod
    def of(cls, y: Transform, grid: Grid) -> "DisplacementField":
        """Make the field that agrees with any transform at the points of a grid."""
        return cls(grid, y.displacement_on(grid))

    @classmethod
    def from_itk(cls, vectors: Volume) -> "DisplacementField":
        """Make a field from a vector image, whose fourth axis runs x, y, z."""
        return cls(vectors.grid, np.moveaxis(vectors.values, 3, 0)[::-1].astype(np.float32, "C"))

    def to_itk(self) -> Volume:
        return Volume(np.moveaxis(self.displacement[::-1], 0, 3), self.grid)

    def map_points(self, points: np.ndarray) -> np.ndarray:
        return mapped_points(self.displacement, self.grid, points)

    def inverse(self) -> Transform:
        if np.array_equal(self.grid.direction, np.eye(3)):
            return _InverseField(self, self.displacement, tuple((1 / self.grid.spacing).tolist()))
        return _InverseField(self, self.grid.in_voxels(self.displacement), (1.0, 1.0, 1.0))

    def mapped_indices(self, grid: Grid, target: Grid) -> np.ndarray:
        return mapped_indices(self.displacement, self.grid, grid, target)

    def jacobian_on(self, grid: Grid) -> LazyVolume:
        """Compute det ∇y from central differences at the nodes. It is interpolated, and so continuous."""
        return lazily_interpolated(self.node_jacobians, grid)

    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        """Compute ∇y as (N, 3, 3), where [n, i, j] is the derivative of component i along axis j."""
        rows = [self._at(node_gradient(component, self.grid), points) for component in self.displacement]
        return np.stack(rows, axis=1) + np.eye(3, dtype=np.float32)

    def differenced_jacobian_at(self, points: np.ndarray, step_mm: float) -> np.ndarray:
        """Compute det ∇y as another program would: by central differences of the transform along the LPS axes."""
        indices = np.array(self.grid.to_indices(points).T, np.float32, order="C")
        gradient = np.empty((3, 3, len(points)), np.float32)
        for axis, step in enumerate((step_mm * self.grid.per_mm.T[:, :, None]).astype(np.float32)):
            ahead, behind = indices + step, indices - step
            for row, component in zip(gradient, self.displacement, strict=True):
                row[axis] = (sample_linear(component, ahead) - sample_linear(component, behind)) / (2 * step_mm)
            gradient[axis, axis] += 1
        return determinants(gradient)

    def refined(self, grid: Grid) -> "DisplacementField":
        """Interpolate onto a parallel grid by cubic splines, which leave no kinks for the curvature term."""
        if grid.matches(self.grid, 0):
            return DisplacementField(grid, self.displacement.copy())
        matrices = []
        for indices, count in zip(grid.axis_indices_in(self.grid) or (), self.grid.shape, strict=True):
            matrix = CubicSpline(np.arange(count), np.eye(count), bc_type="natural")(indices.clip(0, count - 1))
            matrices.append(np.where(np.abs(matrix) < 1e-9, 0, matrix))  # subnormal numbers are slow
        return DisplacementField(grid, multiply_axes(self.displacement, matrices))

    def plus(self, other: "DisplacementField", factor: float = 1.0) -> "DisplacementField":
        """Add a multiple of another displacement, which may lie on any parallel grid."""
        return DisplacementField(
            self.grid, self.displacement + np.float32(factor) * other.refined(self.grid).displacement
        )

    def covering(self, points: np.ndarray) -> "DisplacementField":
        """Extend the grid past some points, repeating the displacement at its edge."""
        indices = self.grid.to_indices(points)
        added = np.maximum(np.ceil(np.array([-indices.min(0), indices.max(0) + 1 - self.grid.shape]) + 1e-3), 0)
        displacement = np.pad(self.displacement, np.vstack([[0, 0], added.T]).astype(int), mode="edge")
        return DisplacementField(self.grid.subgrid(-added[0], displacement.shape[1:]), displacement)

    def scaled(self, factor: float) -> "DisplacementField":
        """Return the same motion in a patient of so many times the size."""
        if factor == 1:
            return self
        return replace(self, grid=self.grid.scaled(factor), displacement=self.displacement * np.float32(factor))

    def _at(self, volumes: np.ndarray, points: np.ndarray) -> np.ndarray:
        indices = np.array(self.grid.to_indices(points).T, np.float32, order="C")
        return np.stack([sample_linear(volume, indices) for volume in volumes], axis=1)

    @computed_once
    def node_jacobians(self) -> Volume:
        return Volume(node_determinants(self.displacement, self.grid), self.grid)


def trilinear_weights(grid: Grid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the flat indices of the eight nodes around each point, and their weights."""
    cells, fractions = np.array(list(map(locate, grid.to_indices(points).T, grid.shape))).transpose(1, 0, 2)
    corners = np.indices((2, 2, 2)).reshape(3, 1, 8)
    nodes = np.ravel_multi_index(tuple(cells.astype(int)[..., None] + corners), grid.shape)
    return nodes, np.where(corners, fractions[..., None], 1 - fractions[..., None]).prod(0)


@dataclass(frozen=True, eq=False)
class _InverseField(Transform):
    """Solves for every point, and so is several times slower than the field."""

    field: DisplacementField
    shifts: Field
    scales: newton.Scales
    """They take the components of `shifts` to steps of the field's grid."""

    def map_points(self, points: np.ndarray) -> np.ndarray:
        return self.field.grid.to_points(newton.solve(self.shifts, self.field.grid.to_indices(points), self.scales))

    def inverse(self) -> Transform:
        return self.field
