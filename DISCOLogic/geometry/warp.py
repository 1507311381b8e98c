"""Carries an image across a displacement field, onto any grid in the other scan."""

from collections.abc import Callable

import numpy as np
import SimpleITK as sitk

from .displacement import DisplacementField
from .sampling import sample_linear, sample_nearest
from .voxels import LazyImage, VoxelGrid

AIR_HU = -1000


def warp_to_fixed(
    field: DisplacementField,
    moving_image: sitk.Image,
    fixed_grid: sitk.Image | VoxelGrid,
    *,
    outside: float,
    nearest: bool = False,
) -> LazyImage:
    """The image keeps its pixel type: interpolated whole numbers are rounded."""
    return _warp(field.moving_indices, moving_image, VoxelGrid.of(fixed_grid), outside, nearest)


def warp_to_moving(
    field: DisplacementField,
    fixed_image: sitk.Image,
    moving_grid: sitk.Image | VoxelGrid,
    *,
    outside: float,
    nearest: bool = False,
) -> LazyImage:
    """As `warp_to_fixed`. It is several times slower, as every voxel is solved for."""
    return _warp(field.fixed_indices, fixed_image, VoxelGrid.of(moving_grid), outside, nearest)


def _warp(
    source_indices: Callable[[VoxelGrid, int, int, VoxelGrid], np.ndarray],
    image: sitk.Image,
    target: VoxelGrid,
    outside: float,
    nearest: bool,
) -> LazyImage:
    source, dtype = VoxelGrid.of(image), sitk.GetArrayViewFromImage(image).dtype

    def slab(start: int, stop: int) -> np.ndarray:
        volume = sitk.GetArrayViewFromImage(image)  # taken here, as a view does not keep its image alive
        indices = source_indices(target, start, stop, source)
        if nearest:
            return sample_nearest(volume, indices, outside)
        values = sample_linear(volume, indices, outside)
        return (values if dtype.kind == "f" else np.rint(values, out=values)).astype(dtype, copy=False)

    return LazyImage(target, dtype, slab, image.GetNumberOfComponentsPerPixel())
