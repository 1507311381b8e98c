"""Resampling from one grid to another. Where their axes are parallel, it is one banded matrix along each axis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.lanes import LANES, in_all_lanes, load, registers, store, store_some, transpose
from ..runtime.loops import NO_LIMIT, sum_rows
from ..runtime.parallel import kernel, over_slabs
from .grid import Grid
from .sampling import locate, sample_linear
from .taps import Band, Taps
from .volume import LazyVolume, Volume

Limits = tuple[float, float] | None

_PIXEL_TYPES = np.float32, np.int16, np.uint8  # that the kernel is compiled for
_FEWER_ROWS = 0.7


def interpolated(volume: Volume, grid: Grid) -> Volume:
    """Trilinear interpolation onto any grid, as float32. Beyond the volume its edge is continued."""
    bands = _linear_bands(volume, grid)
    return Volume(_filtered(volume, bands), grid) if bands else lazily_interpolated(volume, grid).computed()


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
    return Volume(_filtered(volume, list(map(Taps.band, taps, volume.grid.shape)), limits), grid)


def lazily_resampled(volume: Volume, grid: Grid) -> LazyVolume:
    """As `resample` with no options."""
    axes = zip(grid.axis_indices_in(volume.grid) or (), volume.grid.shape, strict=True)
    return _lazily_filtered(volume, grid, [Taps.interpolating(*axis, 0, cubic=False).band(axis[1]) for axis in axes])


def averaged(volume: Volume, grid: Grid, limits: Limits = None) -> Volume:
    """Linear interpolation, widened to an average where `grid` is coarser. Values are first clipped to `limits`."""
    widths = np.maximum(grid.spacing / volume.grid.spacing, 1)
    axes = zip(grid.axis_indices_in(volume.grid) or (), volume.grid.shape, widths, strict=True)
    return Volume(_filtered(volume, [Taps.tents(*axis).band(axis[1]) for axis in axes], limits), grid)


def binned(volume: Volume, spacing_mm: ArrayLike, limits: Limits = None) -> Volume:
    """Means of blocks of about that size, as float32. A block that the edge cuts short repeats its last voxel."""
    factors = np.maximum(spacing_mm / volume.grid.spacing + 0.25, 1).astype(int)
    grid = volume.grid.subgrid((factors - 1) / 2, -(-np.array(volume.grid.shape) // factors), factors)
    bands = [Taps.blocks(count, factor).band(count) for count, factor in zip(volume.grid.shape, factors, strict=True)]
    return Volume(_filtered(volume, bands, limits), grid)


def _lazily_filtered(volume: Volume, grid: Grid, bands: Sequence[Band]) -> LazyVolume:
    (first, weights), *in_plane = bands
    return LazyVolume(grid, np.float32, lambda z: _filtered(volume, [(first[z], weights[z]), *in_plane]))


def _filtered(volume: Volume, bands: Sequence[Band], limits: Limits = None) -> np.ndarray:
    (first, weights), values = bands[0], np.empty([len(first) for first, _ in bands], np.float32)
    low, high = map(np.float32, limits or (-NO_LIMIT, NO_LIMIT))
    is_copy = all(
        taps.shape[1] == 1 and np.array_equal(columns, np.arange(count))
        for (columns, taps), count in zip(bands, volume.grid.shape, strict=True)
    )

    def fill(start: int, stop: int) -> None:
        lowest = first[start:stop].min()
        source = volume.values[lowest : first[start:stop].max() + weights.shape[1]]
        source = source.view(np.uint8) if source.dtype == bool else source
        source = np.ascontiguousarray(source, source.dtype if source.dtype in _PIXEL_TYPES else np.float32)
        source.flags.writeable = False  # numba would compile once more for a writable array
        if is_copy:
            np.clip(source, low, high, out=values[start:stop])
        else:
            along_z = first[start:stop] - lowest, weights[start:stop]
            _apply_bands(source, low, high, *along_z, *bands[1], *bands[2], values[start:stop])

    voxels = values.size + int(np.ptp(first)) * volume.values[0].size
    over_slabs(fill, len(values), slabs=1 + voxels // 1_000_000)
    return values


@kernel
def _apply_bands(
    source: np.ndarray,
    low: float,
    high: float,
    first_z: np.ndarray,
    weights_z: np.ndarray,
    first_y: np.ndarray,
    weights_y: np.ndarray,
    first_x: np.ndarray,
    weights_x: np.ndarray,
    target: np.ndarray,
) -> None:
    """Along z, and then along y and x. Filtering along x costs most, so it is done where there are fewer rows."""
    (_, height, width), (depth, rows, columns) = source.shape, target.shape
    left, right = np.int64(first_x.min()), first_x.max() + weights_x.shape[1]
    top, bottom = np.int64(first_y.min()), first_y.max() + weights_y.shape[1]
    begin, end, is_x_first = top * width, bottom * width, bottom - top < _FEWER_ROWS * rows
    padded = (max(right - left, 4 * LANES) + LANES - 1) // LANES * LANES
    plane, lines = np.zeros((height + LANES) * width + padded, np.float32), np.zeros(LANES * padded, np.float32)
    turned, flat = np.empty((left + padded, LANES), np.float32), target.reshape(-1)
    between = np.empty(height * columns if is_x_first else 0, np.float32)
    along_x = first_x, weights_x, left, right, turned
    for z in range(depth):
        sum_rows(plane[begin:end], source, first_z[z] * height * width + begin, height * width, weights_z[z], low, high)
        if is_x_first:
            for y in range(top, bottom, LANES):
                _filter_rows(plane, y * width + left, width, along_x, between, y * columns, min(LANES, bottom - y))
            for y in range(rows):
                sum_rows(target[z, y], between, first_y[y] * columns, columns, weights_y[y], -NO_LIMIT, NO_LIMIT)
            continue
        for y in range(0, rows, LANES):
            for row in range(y, min(y + LANES, rows)):
                line = lines[(row - y) * padded : (row - y + 1) * padded]
                sum_rows(line, plane, first_y[row] * width + left, width, weights_y[row], -NO_LIMIT, NO_LIMIT)
            _filter_rows(lines, np.int64(0), padded, along_x, flat, (z * rows + y) * columns, min(LANES, rows - y))


@kernel
def _filter_rows(
    source: np.ndarray, at: int, pitch: int, along_x: tuple, target: np.ndarray, to: int, count: int
) -> None:
    """`LANES` rows are transposed, so that each lane filters one. The first `count` of them are stored."""
    first, weights, left, right, turned = along_x
    columns, square = len(first), registers(LANES)
    for x in range(0, right - left, LANES):
        for lane in range(LANES):
            square[lane] = load(source, at + lane * pitch + x)
        transpose(square)
        for lane in range(LANES):
            store(turned, (left + x + lane) * LANES, square[lane])
    for block in range(0, columns, LANES):
        x = max(min(block, columns - LANES), 0)
        for lane in range(LANES):
            square[lane] = in_all_lanes(0)
        for tap in range(weights.shape[1]):
            for lane in range(LANES):
                column = np.uint64(min(x + lane, columns - 1))
                square[lane] += weights[column, tap] * load(turned, (first[column] + tap) * LANES)
        transpose(square)
        for lane in range(count):
            store_some(target, to + lane * columns + x, square[lane], columns - x)
