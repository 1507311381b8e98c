"""Axis-aligned grids, and arrays that live on them.

Inside the engine every triple is in array order, (z, y, x): shapes, spacings, points and the components of a field.
Positions are LPS millimetres.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Grid:
    origin: np.ndarray
    spacing: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def of_cells(cls, lower: np.ndarray, upper: np.ndarray, cells: ArrayLike) -> "Grid":
        """The nodes of a box that is cut into so many cells along each axis."""
        counts = np.broadcast_to(cells, 3).astype(int)
        return cls(lower, (upper - lower) / counts, tuple((counts + 1).tolist()))

    def with_spacing(self, spacing: ArrayLike) -> "Grid":
        """A grid in the middle of this one that does not reach beyond it, unless it must to have four points."""
        step = np.broadcast_to(spacing, 3).astype(float)
        cells = np.maximum(np.floor(self.extent / step + 1e-3), 3).astype(int)
        return Grid(self.origin + (self.extent - cells * step) / 2, step, tuple((cells + 1).tolist()))

    @property
    def extent(self) -> np.ndarray:
        return (np.array(self.shape) - 1) * self.spacing

    @property
    def upper(self) -> np.ndarray:
        return self.origin + self.extent

    @property
    def cell_volume(self) -> float:
        return float(self.spacing.prod())

    def coordinates(self, axis: int) -> np.ndarray:
        return self.origin[axis] + self.spacing[axis] * np.arange(self.shape[axis])

    def positions(self) -> np.ndarray:
        """Every point, as an array of shape (3, *shape)."""
        return np.stack(np.meshgrid(*map(self.coordinates, range(3)), indexing="ij"))

    def to_points(self, indices: np.ndarray) -> np.ndarray:
        return self.origin + indices * self.spacing

    def to_indices(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) / self.spacing

    def locate(self, axis: int, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell that holds each coordinate, and how far into it that lies. Outside, the nearest edge stands in."""
        index = np.clip((coordinates - self.origin[axis]) / self.spacing[axis], 0, self.shape[axis] - 1)
        cell = np.minimum(index.astype(np.int64), self.shape[axis] - 2)
        return cell, index - cell


@dataclass(frozen=True, eq=False)
class Volume:
    """A contiguous float32 image."""

    values: np.ndarray
    grid: Grid
