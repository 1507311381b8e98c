"""Warping: a volume as it appears through a transform, on any grid."""

from dataclasses import replace

import numpy as np

from ..geometry.field_of_view import FieldOfView
from ..geometry.grid import Grid
from ..geometry.sampling import sample_linear, sample_nearest
from ..geometry.volume import LazyVolume, Volume
from .protocol import Transform


def warp(
    volume: Volume, y: Transform | None, grid: Grid, *, outside: float | None = None, nearest: bool = False
) -> LazyVolume:
    """Sample volume(y(x)) on a grid. So a registration's transform brings the moving scan to the fixed one.

    Args:
        volume: It keeps its pixel type: interpolated whole numbers are rounded.
        y: None stands for the identity.
        grid: Where the warped volume lies.
        outside: The value beyond the volume. By default its edge goes on or, with `nearest`, the value is 0.
        nearest: Take the nearest voxel, as labels need, instead of interpolating.
    """
    values = np.ascontiguousarray(volume.values)

    def slab(slices: slice) -> np.ndarray:
        part = grid.slab(slices)
        indices = y.mapped_indices(part, volume.grid) if y else part.indices_in(volume.grid)
        if nearest:
            return sample_nearest(values, indices, outside or 0)
        blend = sample_linear(values, indices, outside)
        return (blend if values.dtype.kind == "f" else np.rint(blend, out=blend)).astype(values.dtype, copy=False)

    return replace(volume.lazy(), grid=grid, slab=slab)


def in_both_scans(grid: Grid, y: Transform, fixed: FieldOfView | None, moving: FieldOfView | None) -> np.ndarray:
    """Mark which voxels lie in the fixed field of view, and are taken by y into the moving one. None sets no bound."""

    def slab(slices: slice) -> np.ndarray:
        part = grid.slab(slices)
        shown = fixed.on(part) if fixed else np.ones(part.shape, bool)
        return shown & moving.contains_indices(y.mapped_indices(part, moving.grid), moving.grid) if moving else shown

    return LazyVolume(grid, bool, slab).computed().values
