"""Where an image's voxels lie, at any orientation, and images that are made a slab at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import SimpleITK as sitk

from .. import parallel

_SLAB_VOXELS = 1 << 18  # small enough for a slab's work arrays to stay in the cache


@dataclass(frozen=True)
class VoxelGrid:
    """An image's geometry, in ITK's terms: sizes and indices run x, y, z."""

    size: tuple[int, ...]
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    direction: tuple[float, ...]

    @classmethod
    def of(cls, image: "sitk.Image | VoxelGrid") -> "VoxelGrid":
        if isinstance(image, VoxelGrid):
            return image
        return cls(image.GetSize(), image.GetSpacing(), image.GetOrigin(), image.GetDirection())

    @property
    def shape(self) -> tuple[int, ...]:
        return self.size[::-1]

    @property
    def steps(self) -> np.ndarray:
        """Its columns lead from a voxel to its three neighbours, in LPS mm."""
        return np.reshape(self.direction, (3, 3)) * self.spacing

    def points_at(self, indices: np.ndarray) -> np.ndarray:
        return np.einsum("ij,nj->ni", self.steps, indices) + self.origin

    def indices_at(self, points: np.ndarray) -> np.ndarray:
        return np.einsum("ij,nj->ni", np.linalg.inv(self.steps), points - self.origin)

    def contains(self, points: np.ndarray) -> np.ndarray:
        indices = self.indices_at(points)
        return np.asarray(((indices >= -0.5) & (indices < np.subtract(self.size, 0.5))).all(axis=1))

    def indices_in(self, other: "VoxelGrid", start: int, stop: int) -> np.ndarray:
        """Where the voxels of some slices lie in another grid: continuous indices x, y, z, as (3, slices, y, x)."""
        steps = np.linalg.solve(other.steps, self.steps)
        corner = other.indices_at(np.array([self.origin]))[0]
        z, y, x = np.ogrid[start:stop, : self.size[1], : self.size[0]]
        indices = np.empty((3, stop - start, *self.shape[1:]), np.float32)
        for axis, (along_x, along_y, along_z) in enumerate(steps):
            rows = (corner[axis] + along_z * z + along_y * y).astype(np.float32)
            np.add(rows, (along_x * x).astype(np.float32), out=indices[axis])
        return indices

    def slabs(self) -> list[tuple[int, int]]:
        thickness = max(1, _SLAB_VOXELS // (self.size[0] * self.size[1]))
        return [(start, min(start + thickness, self.size[2])) for start in range(0, self.size[2], thickness)]

    def image(self, array: np.ndarray) -> sitk.Image:
        """An image on this grid from an array (z, y, x), or (z, y, x, components)."""
        image = sitk.GetImageFromArray(array, isVector=array.ndim == 4)
        image.SetSpacing(self.spacing)
        image.SetOrigin(self.origin)
        image.SetDirection(self.direction)
        return image


@dataclass(frozen=True)
class LazyImage:
    """An image that can be written to a file without ever being in memory as a whole."""

    grid: VoxelGrid
    dtype: Any
    slab: Callable[[int, int], np.ndarray]
    """Gives the slices from `start` to before `stop`. It is called from several threads."""
    components: int = 1

    @classmethod
    def of(cls, image: "sitk.Image | LazyImage") -> "LazyImage":
        if isinstance(image, LazyImage):
            return image
        return cls(
            VoxelGrid.of(image),
            sitk.GetArrayViewFromImage(image).dtype,
            lambda start, stop: sitk.GetArrayViewFromImage(image)[start:stop],
            image.GetNumberOfComponentsPerPixel(),
        )

    def array(self) -> np.ndarray:
        array = np.empty(self.grid.shape + (self.components,) * (self.components > 1), self.dtype)

        def fill(slab: tuple[int, int]) -> None:
            array[slice(*slab)] = self.slab(*slab)

        parallel.each(fill, self.grid.slabs())
        return array

    def image(self) -> sitk.Image:
        return self.grid.image(self.array())
