"""Resampling from one grid to another. Where their axes are parallel, it is one banded matrix along each axis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .bands import Band, Limits, Taps, filtered
from .grid import Grid
from .sampling import locate, sample_linear
from .volume import LazyVolume, Volume


def interpolated(volume: Volume, grid: Grid) -> Volume:
    """Interpolate trilinearly onto any grid, as float32. Beyond the volume, its edge is repeated."""
    bands = _linear_bands(volume, grid)
    return Volume(filtered(volume.values, bands), grid) if bands else lazily_interpolated(volume, grid).computed()


def interpolate_into(target: Volume, volume: Volume) -> None:
    """Interpolate as `interpolated` does, into contiguous float32 voxels."""
    if bands := _linear_bands(volume, target.grid):
        filtered(volume.values, bands, out=target.values)
    else:
        target.values[...] = interpolated(volume, target.grid).values


def lazily_interpolated(volume: Volume, grid: Grid) -> LazyVolume:
    if bands := _linear_bands(volume, grid):
        return _lazily_filtered(volume, grid, bands)
    source = np.ascontiguousarray(volume.values)
    return LazyVolume(grid, np.float32, lambda z: sample_linear(source, grid.slab(z).indices_in(volume.grid)))


def _linear_bands(volume: Volume, grid: Grid) -> list[Band] | None:
    indices = grid.axis_indices_in(volume.grid)
    if indices is None or min(volume.grid.shape) < 2:
        return None
    cells = map(locate, indices, volume.grid.shape)
    return [(cell.astype(np.uint32), np.stack([1 - t, t], 1, dtype=np.float32)) for cell, t in cells]


def resample(
    volume: Volume,
    grid: Grid,
    sigma_mm: ArrayLike = 0.0,
    *,
    cubic: bool = False,
    limits: Limits = None,
    then: tuple[Grid, float] | None = None,
) -> Volume:
    """Smooth with a Gaussian and interpolate onto a parallel grid, in one pass that leaves out negligible weights.

    Values are first clipped to `limits`. `then` is the grid and σ of a second, linear resampling in the same pass.
    """

    def step(source: Grid, target: Grid, sigma_mm: ArrayLike, cubic: bool) -> list[Taps]:
        axes = zip(target.axis_indices_in(source) or (), source.shape, sigma_mm / source.spacing, strict=True)
        return [Taps.interpolating(*axis, cubic) for axis in axes]

    taps = step(volume.grid, grid, sigma_mm, cubic)
    if then:
        taps, grid = list(map(Taps.after, step(grid, *then, cubic=False), taps)), then[0]
    return Volume(filtered(volume.values, list(map(Taps.band, taps, volume.grid.shape)), limits), grid)


def lazily_resampled(volume: Volume, grid: Grid) -> LazyVolume:
    """Resample a slab at a time, as `resample` does with no options."""
    axes = zip(grid.axis_indices_in(volume.grid) or (), volume.grid.shape, strict=True)
    return _lazily_filtered(volume, grid, [Taps.interpolating(*axis, 0, cubic=False).band(axis[1]) for axis in axes])


def averaged(volume: Volume, grid: Grid, limits: Limits = None) -> Volume:
    """Interpolate linearly, and average where `grid` is coarser. Values are first clipped to `limits`."""
    widths = np.maximum(grid.spacing / volume.grid.spacing, 1)
    axes = zip(grid.axis_indices_in(volume.grid) or (), volume.grid.shape, widths, strict=True)
    return Volume(filtered(volume.values, [Taps.tents(*axis).band(axis[1]) for axis in axes], limits), grid)


def binned(volume: Volume, spacing_mm: ArrayLike, limits: Limits = None) -> Volume:
    """Average blocks of about that size, as float32. A block that the edge cuts short repeats its last voxel."""
    factors = np.maximum(spacing_mm / volume.grid.spacing + 0.25, 1).astype(int)
    grid = volume.grid.subgrid((factors - 1) / 2, -(-np.array(volume.grid.shape) // factors), factors)
    bands = [Taps.blocks(count, factor).band(count) for count, factor in zip(volume.grid.shape, factors, strict=True)]
    return Volume(filtered(volume.values, bands, limits), grid)


def _lazily_filtered(volume: Volume, grid: Grid, bands: Sequence[Band]) -> LazyVolume:
    (first, weights), *in_plane = bands
    return LazyVolume(grid, np.float32, lambda z: filtered(volume.values, [(first[z], weights[z]), *in_plane]))
