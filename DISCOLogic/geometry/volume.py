"""An array with its place in the patient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations
from types import SimpleNamespace
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from ..runtime import parallel
from .grid import Box, Grid, unravel
from .sampling import sample_linear, sample_nearest


def array_of(image: sitk.Image) -> np.ndarray:
    """Return a read-only view of an image's voxels. Unlike SimpleITK's own view, it keeps the image alive."""
    view = sitk.GetArrayViewFromImage(image)
    return np.asarray(SimpleNamespace(__array_interface__=view.__array_interface__, owners=(image, view)))


@dataclass(frozen=True, eq=False)
class Volume:
    """`values` is (z, y, x). A fourth axis, if there is one, holds components or layers."""

    values: np.ndarray
    grid: Grid

    @staticmethod
    def of(image: sitk.Image) -> "Volume":
        """Wrap an image, sharing its memory."""
        return Volume(array_of(image), Grid.of(image))

    def image(self) -> sitk.Image:
        image = sitk.GetImageFromArray(self.values, isVector=self.values.shape[3:] > (1,))
        _, spacing, origin, direction = self.grid.to_itk()
        image.SetSpacing(spacing)
        image.SetOrigin(origin)
        image.SetDirection(direction)
        return image

    def lazy(self) -> "LazyVolume":
        return LazyVolume(self.grid, self.values.dtype, self.values.__getitem__, *self.values.shape[3:])

    @property
    def voxel_ml(self) -> float:
        return self.grid.cell_volume / 1000

    def with_values(self, values: np.ndarray) -> "Volume":
        return Volume(values, self.grid)

    def scaled(self, factor: float) -> "Volume":
        return Volume(self.values, self.grid.scaled(factor))

    def cropped(self, box: Box) -> "Volume":
        """Return a view of a box. The slices may have steps."""
        values = self.values[box]
        first, stride = zip(*((side.start, side.step or 1) for side in box), strict=True)
        return Volume(values, self.grid.subgrid(first, values.shape[:3], stride))

    def strided(self, spacing_mm: float) -> "Volume":
        """Return a view of the middle voxel of each block of about that size."""
        factors = np.rint(spacing_mm / self.grid.spacing).clip(1, self.grid.shape).astype(int)
        return self.cropped(tuple(slice(factor // 2, None, factor) for factor in factors))

    def subsampled(self, spacing_mm: float) -> "Volume":
        """Copy the voxels of `strided` into a contiguous array."""
        middles = self.strided(spacing_mm)
        return middles.with_values(np.ascontiguousarray(middles.values))

    def reoriented(self, direction: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1))) -> "Volume":
        """Return a view whose axes are swapped and flipped to lie nearest to a direction, by default LPS."""
        grid = self.grid
        cosines = np.transpose(direction) @ grid.direction
        order = list(max(permutations(range(3)), key=lambda order: np.abs(cosines[range(3), order]).sum()))
        senses, values = np.where(cosines[range(3), order] < 0, -1, 1), self.values.transpose(order)
        swapped = replace(grid, spacing=grid.spacing[order], shape=values.shape, direction=grid.direction[:, order])
        origin = swapped.to_points((senses < 0) * np.subtract(values.shape, 1))
        flips = tuple(slice(None, None, sense) for sense in senses)
        return Volume(values[flips], replace(swapped, origin=origin, direction=swapped.direction * senses))

    def nearest_at(self, points: np.ndarray) -> np.ndarray:
        """Look up the voxel nearest to each point, or 0 outside the grid."""
        return sample_nearest(self.values, np.moveaxis(self.grid.to_indices(points), -1, 0))

    def linear_at(self, points: np.ndarray, outside: float | None = None) -> np.ndarray:
        return sample_linear(self.values, np.moveaxis(self.grid.to_indices(points), -1, 0), outside)

    def points(self, stride: int = 1) -> np.ndarray:
        """Find where the voxels that are not zero lie, or every n-th of them."""
        return self.grid.to_points(
            unravel(np.flatnonzero(self.values.astype(bool, copy=False))[::stride], self.grid.shape)
        )


@dataclass(frozen=True)
class LazyVolume:
    """A volume that is computed a slab at a time, so that it can be written without ever being whole in memory."""

    grid: Grid
    dtype: Any
    slab: Callable[[slice], np.ndarray]
    """Gives the values of some slices. It is called from several threads."""
    components: int = 1

    def computed(self) -> Volume:
        values = np.empty(self.grid.shape + (self.components,) * (self.components > 1), self.dtype)
        parallel.each(lambda slices: np.copyto(values[slices], self.slab(slices), "unsafe"), self.grid.slabs())
        return Volume(values, self.grid)

    def image(self) -> sitk.Image:
        return self.computed().image()
