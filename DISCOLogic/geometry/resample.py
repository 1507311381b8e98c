"""Resampling from one grid to another. Where their axes are parallel, it is one banded matrix along each axis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from ..runtime.lanes import LANES, in_all_lanes, load, registers, store, store_some, transpose
from ..runtime.loops import NO_LIMIT, sum_rows
from ..runtime.parallel import kernel, over_slabs
from .grid import Grid
from .sampling import locate, sample_linear
from .volume import LazyVolume, Volume

Band = tuple[np.ndarray, np.ndarray]
"""For each row of a matrix, the first column that counts and the weights from there on."""
Limits = tuple[float, float] | None

_NEGLIGIBLE_WEIGHT = 2e-3


def interpolated(volume: Volume, grid: Grid) -> Volume:
    """Trilinear interpolation onto any grid, as float32. Beyond the volume its edge is continued."""
    indices = grid.axis_indices_in(volume.grid)
    if indices is None or min(volume.grid.shape) < 2:
        source = np.ascontiguousarray(volume.values)
        slabs = LazyVolume(grid, np.float32, lambda z: sample_linear(source, grid.slab(z).indices_in(volume.grid)))
        return slabs.computed()
    cells = map(locate, indices, volume.grid.shape)
    return _filtered(volume, grid, [(c.astype(np.uint32), np.stack([1 - t, t], 1, dtype=np.float32)) for c, t in cells])


def resample(
    volume: Volume, grid: Grid, sigma_mm: ArrayLike = 0.0, *, cubic: bool = False, limits: Limits = None
) -> Volume:
    """Smooth with a Gaussian and interpolate onto a parallel grid, in one pass that leaves out negligible weights."""
    axes = zip(grid.axis_indices_in(volume.grid) or (), volume.grid.shape, sigma_mm / volume.grid.spacing, strict=True)
    return _filtered(volume, grid, [_interpolation(*axis, cubic) for axis in axes], limits)


def averaged(volume: Volume, grid: Grid, limits: Limits = None) -> Volume:
    """Linear interpolation, widened to an average where `grid` is coarser. Values are first clipped to `limits`."""
    bands, widths = [], np.maximum(grid.spacing / volume.grid.spacing, 1)
    for indices, count, width in zip(grid.axis_indices_in(volume.grid) or (), volume.grid.shape, widths, strict=True):
        bands.append(_band(np.maximum(1 - np.abs(indices.clip(0, count - 1)[:, None] - np.arange(count)) / width, 0)))
    return _filtered(volume, grid, bands, limits)


def binned(volume: Volume, spacing_mm: ArrayLike, limits: Limits = None) -> Volume:
    """Means of blocks of about that size, as float32. A block that the edge cuts short repeats its last voxel."""
    factors = np.maximum(spacing_mm / volume.grid.spacing + 0.25, 1).astype(int)
    grid, bands = volume.grid.subgrid((factors - 1) / 2, -(-np.array(volume.grid.shape) // factors), factors), []
    for blocks, factor, count in zip(grid.shape, factors, volume.grid.shape, strict=True):
        matrix, voxels = np.zeros((blocks, count)), np.arange(blocks * factor)
        np.add.at(matrix, (voxels // factor, voxels.clip(0, count - 1)), 1)
        bands.append(_band(matrix))
    return _filtered(volume, grid, bands, limits)


def local_mean(volume: Volume, weights: np.ndarray, sigma_mm: float) -> np.ndarray:
    """The weighted mean in a Gaussian window around each voxel (normalised convolution)."""
    total, weight = (binned(volume.with_values(part), sigma_mm / 1.2) for part in (volume.values * weights, weights))
    above, below = (
        gaussian_filter(part.values, sigma_mm / part.grid.spacing, truncate=2.5) for part in (total, weight)
    )
    return interpolated(total.with_values(above / np.maximum(below, np.float32(1e-12))), volume.grid).values


def _interpolation(indices: np.ndarray, count: int, sigma: float, cubic: bool) -> Band:
    cell, t = locate(indices, count)
    s = 1 - t
    if cubic:  # Catmull-Rom
        taps = {-1: -t * s * s / 2, 0: s + t * s * (1 - 1.5 * t), 1: t + t * s * (1 - 1.5 * s), 2: -t * t * s / 2}
    else:
        taps = {0: s, 1: t}
    matrix = np.zeros((len(cell), count))
    for offset, weight in taps.items():
        matrix[np.arange(len(cell)), np.clip(cell + offset, 0, count - 1)] += weight
    return _band(gaussian_filter1d(matrix, sigma, axis=1, mode="reflect", truncate=3) if sigma > 0.2 else matrix)


def _band(matrix: np.ndarray) -> Band:
    """The weights of each row are scaled to add up to 1."""
    counts = np.abs(matrix) > _NEGLIGIBLE_WEIGHT * np.abs(matrix).max(1, keepdims=True)
    columns = matrix.shape[1]
    first, stop = counts.argmax(1), columns - counts[:, ::-1].argmax(1)
    width = (stop - first).max()
    first = np.minimum(first, columns - width)
    weights = np.take_along_axis(matrix * counts, first[:, None] + np.arange(width), 1)
    return first.astype(np.uint32), (weights / weights.sum(1, keepdims=True)).astype(np.float32)


def _filtered(volume: Volume, grid: Grid, bands: Sequence[Band], limits: Limits = None) -> Volume:
    """Each slab's part of the volume is made float32 on its own, so that one kernel serves every pixel type."""
    (first, weights), values = bands[0], np.empty(grid.shape, np.float32)
    low, high = map(np.float32, limits or (-NO_LIMIT, NO_LIMIT))
    is_copy = all(
        taps.shape[1] == 1 and np.array_equal(columns, np.arange(count))
        for (columns, taps), count in zip(bands, volume.grid.shape, strict=True)
    )

    def fill(start: int, stop: int) -> None:
        lowest = first[start:stop].min()
        source = volume.values[lowest : first[start:stop].max() + weights.shape[1]]
        source = source.astype(np.float32, "C", copy=not source.flags.writeable)
        if is_copy:
            np.clip(source, low, high, out=values[start:stop])
        else:
            along_z = first[start:stop] - lowest, weights[start:stop]
            _apply_bands(source, low, high, *along_z, *bands[1], *bands[2], values[start:stop])

    voxels = values.size + int(np.ptp(first)) * volume.values[0].size
    over_slabs(fill, len(values), slabs=1 + voxels // 500_000)
    return Volume(values, grid)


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
    """Along z, y and x in turn. For the last, `LANES` rows are transposed, so that each lane filters one."""
    (_, height, width), (depth, rows, columns) = source.shape, target.shape
    left, right = first_x.min(), first_x.max() + weights_x.shape[1]
    begin, end = first_y.min() * width, (first_y.max() + weights_y.shape[1]) * width
    padded = (max(right - left, 4 * LANES) + LANES - 1) // LANES * LANES
    plane, lines = np.zeros(height * width + padded, np.float32), np.zeros((LANES, padded), np.float32)
    turned, square = np.empty((left + padded, LANES), np.float32), registers(LANES)
    for z in range(depth):
        sum_rows(plane[begin:end], source, first_z[z] * height * width + begin, height * width, weights_z[z], low, high)
        for y in range(0, rows, LANES):
            for row in range(y, min(y + LANES, rows)):
                sum_rows(lines[row - y], plane, first_y[row] * width + left, width, weights_y[row], -NO_LIMIT, NO_LIMIT)
            for x in range(0, right - left, LANES):
                for lane in range(LANES):
                    square[lane] = load(lines, lane * padded + x)
                transpose(square)
                for lane in range(LANES):
                    store(turned, (left + x + lane) * LANES, square[lane])
            for block in range(0, columns, LANES):
                x = max(min(block, columns - LANES), 0)
                for lane in range(LANES):
                    square[lane] = in_all_lanes(0)
                for tap in range(weights_x.shape[1]):
                    for lane in range(LANES):
                        column = np.uint64(min(x + lane, columns - 1))
                        square[lane] += weights_x[column, tap] * load(turned, (first_x[column] + tap) * LANES)
                transpose(square)
                for lane in range(min(LANES, rows - y)):
                    store_some(target, (z * rows + y + lane) * columns + x, square[lane], columns - x)
