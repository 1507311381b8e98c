"""The transformation y(x) = x + u(x): a first-order B-spline on a regular grid of control points."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from .grid import Grid
from .resample import multiply_axes

Field = np.ndarray
"""One vector per control point: contiguous float32 of shape (3, z, y, x)."""


@dataclass(frozen=True, eq=False)
class ControlGrid:
    grid: Grid
    displacement: Field

    @classmethod
    def affine(cls, grid: Grid, matrix: np.ndarray) -> "ControlGrid":
        """The map x -> A x + b, for the 3 × 4 matrix (A | b)."""
        displacement = np.empty((3, *grid.shape), np.float32)
        z, y, x = np.ix_(*map(grid.coordinates, range(3)))
        for component, row in enumerate(matrix - np.eye(3, 4)):
            displacement[component] = (row[0] * z + row[1] * y + row[3]) + row[2] * x
        return cls(grid, displacement)

    def map_points(self, points: np.ndarray) -> np.ndarray:
        nodes, weights = trilinear_weights(self.grid, points)
        return points + (self.displacement.reshape(3, -1)[:, nodes] * weights).sum(-1).T

    def on(self, grid: Grid) -> "ControlGrid":
        """The same map on other control points. Cubic splines leave no kinks for the curvature term to iron out."""
        matrices = []
        for axis in range(3):
            known = self.grid.coordinates(axis)
            spline = CubicSpline(known, np.eye(len(known)), bc_type="natural")
            matrix = spline(np.clip(grid.coordinates(axis), known[0], known[-1]))
            matrices.append(np.where(np.abs(matrix) < 1e-9, 0, matrix))  # subnormal numbers are slow
        return ControlGrid(grid, multiply_axes(self.displacement, matrices))

    def covering(self, lower: np.ndarray, upper: np.ndarray) -> "ControlGrid":
        """The same map on a grid that reaches past a box. The displacement at the edge goes on outwards."""
        grid = self.grid
        gaps = np.array([grid.origin - lower, upper - grid.upper]) / grid.spacing
        added = np.maximum(np.ceil(gaps + 1e-3), 0).astype(int)
        displacement = np.pad(self.displacement, np.vstack([[0, 0], added.T]), mode="edge")
        return ControlGrid(
            Grid(grid.origin - added[0] * grid.spacing, grid.spacing, displacement.shape[1:]), displacement
        )


def trilinear_weights(grid: Grid, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the eight nodes around each point, and their weights."""
    cells, fractions = np.array([grid.locate(axis, points[:, axis]) for axis in range(3)]).transpose(1, 0, 2)
    corners = np.array(list(itertools.product((0, 1), repeat=3))).T[:, None]
    nodes = np.ravel_multi_index(tuple(cells.astype(int)[..., None] + corners), grid.shape)
    return nodes, np.where(corners, fractions[..., None], 1 - fractions[..., None]).prod(0)
