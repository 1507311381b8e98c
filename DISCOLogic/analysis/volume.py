"""An array with its place in the patient, and the few things that the analysis does with one."""

from dataclasses import dataclass, replace

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from ..geometry.sampling import sample_linear, sample_nearest, sample_slab
from ..geometry.voxels import LazyImage, VoxelGrid

Box = tuple[slice, ...]
_LPS = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Volume:
    """`array` and boxes run z, y, x. Points are (N, 3) in LPS mm."""

    array: np.ndarray
    grid: VoxelGrid

    @classmethod
    def view(cls, image: sitk.Image) -> "Volume":
        """Shares the image's memory, so the image must outlive it."""
        return cls(sitk.GetArrayViewFromImage(image), VoxelGrid.of(image))

    @property
    def voxel_ml(self) -> float:
        return float(np.prod(self.grid.spacing)) / 1000

    def holding(self, array: np.ndarray) -> "Volume":
        return Volume(array, self.grid)

    def box(self, margin_mm: float = 0.0) -> Box:
        """The smallest box around all that is not zero, widened as far as the volume allows."""
        profiles = self.array.max(axis=(1, 2)), *(self.array.max(axis=0).max(axis=axis) for axis in (1, 0))
        margins = np.ceil(margin_mm / np.array(self.grid.spacing[::-1])).astype(int)
        return tuple(
            slice(max(int(filled[0] - margin), 0), min(int(filled[-1] + 1 + margin), count))
            for filled, margin, count in zip(map(np.flatnonzero, profiles), margins, self.array.shape, strict=True)
        )

    def cropped(self, box: Box) -> "Volume":
        return self._regridded(self.array[box], [side.start for side in box], (1, 1, 1))

    def thinned(self, spacing_mm: float) -> "Volume":
        """The middle voxel of each block of about that size."""
        factors = np.rint(spacing_mm / np.array(self.grid.spacing[::-1])).clip(1, self.array.shape).astype(int)
        middles = self.array[tuple(slice(factor // 2, None, factor) for factor in factors)]
        return self._regridded(np.ascontiguousarray(middles), (factors // 2).tolist(), tuple(factors))

    def binned(self, spacing_mm: float) -> "Volume":
        """Means of blocks of about that size, as float32. A block that the edge cuts short repeats its last voxel."""
        factors = np.maximum(spacing_mm / np.array(self.grid.spacing[::-1]) + 0.25, 1).astype(int)
        array = self.array
        for axis in np.flatnonzero(factors > 1):
            along, factor = np.moveaxis(array, axis, 0), factors[axis]
            total = along[::factor].astype(np.float32)
            for first in range(1, factor):
                part = along[first::factor]
                total[: len(part)] += part
                total[len(part) :] += along[-1]
            array = np.moveaxis(total, 0, axis)
        means = np.multiply(array, np.float32(1 / factors.prod()), dtype=np.float32, order="C")
        return self._regridded(means, ((factors - 1) / 2).tolist(), tuple(factors))

    def local_mean(self, weights: np.ndarray, sigma_mm: float) -> np.ndarray:
        """The weighted mean in a Gaussian window around each voxel."""
        total, weight = (self.holding(array).binned(sigma_mm / 1.2) for array in (self.array * weights, weights))
        sigma = sigma_mm / np.array(total.grid.spacing[::-1])
        above, below = (ndimage.gaussian_filter(part.array, sigma, truncate=2.5) for part in (total, weight))
        return total.holding(above / np.maximum(below, np.float32(1e-12))).interpolated_on(self.grid)

    def interpolated_on(self, grid: VoxelGrid) -> np.ndarray:
        def slab(start: int, stop: int) -> np.ndarray:
            return sample_slab(self.array, self.grid, grid, start, stop)

        return LazyImage(grid, np.float32, slab).array()

    def nearest_at(self, points: np.ndarray) -> np.ndarray:
        return sample_nearest(self.array, self.grid.indices_at(points).T)

    def linear_at(self, points: np.ndarray, outside: float | None = None) -> np.ndarray:
        return sample_linear(self.array, self.grid.indices_at(points).T, outside)

    def points(self) -> np.ndarray:
        """Where the voxels that are not zero lie."""
        return self.points_of(np.flatnonzero(self.array))

    def points_of(self, flat_indices: np.ndarray) -> np.ndarray:
        return self.grid.points_at(np.stack(np.unravel_index(flat_indices, self.array.shape)[::-1], axis=1))

    def filled(self) -> "Volume":
        """Each zero replaced by the nearest label."""
        if not self.array.any():
            return self
        nearest = ndimage.distance_transform_edt(
            self.array == 0, self.grid.spacing[::-1], return_distances=False, return_indices=True
        )
        return self.holding(self.array[tuple(nearest)])

    def _regridded(self, array: np.ndarray, first: list[float], factors: tuple[int, ...]) -> "Volume":
        origin = self.grid.points_at(np.array([first[::-1]], float))[0]
        spacing = np.multiply(self.grid.spacing, factors[::-1])
        grid = replace(
            self.grid, size=array.shape[::-1], spacing=tuple(spacing.tolist()), origin=tuple(origin.tolist())
        )
        return Volume(array, grid)


def grid_between(low: np.ndarray, high: np.ndarray, spacing_mm: float) -> VoxelGrid:
    """Cubic voxels along the LPS axes, centred on the box between two corners."""
    size = np.maximum(np.ceil((high - low) / spacing_mm).astype(int) + 1, 2)
    origin = (low + high - (size - 1) * spacing_mm) / 2
    return VoxelGrid(tuple(size.tolist()), (float(spacing_mm),) * 3, tuple(origin.tolist()), _LPS)


def within(indices: np.ndarray, grid: VoxelGrid) -> np.ndarray:
    """Which of the continuous indices (3, ...) lie in the grid."""
    inside = np.ones(indices.shape[1:], bool)
    for along, count in zip(indices, grid.size, strict=True):
        inside &= (along >= -0.5) & (along < count - 0.5)
    return inside
