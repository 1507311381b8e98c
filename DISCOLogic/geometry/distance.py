"""Distance transforms: the nearest marked voxel, values that are filled in from it, and signed distances."""

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.parallel import kernel, over_slabs, slabs_for
from .morphology import dilated
from .volume import Volume

_NONE = -1
_FAR_MM = np.float32(1e9)


def feature_transform(marked: np.ndarray, spacing: ArrayLike = 1.0) -> np.ndarray:
    """Find the nearest marked voxel to each voxel, as flat indices. Where nothing is marked, they are all -1.

    It takes lower envelopes of parabolas (Felzenszwalb and Huttenlocher 2012). That is exact, as SciPy's distance
    transform is, but takes a fraction of the time, and uses every thread.
    """
    nearest = np.where(marked, np.arange(marked.size, dtype=np.int32).reshape(marked.shape), np.int32(_NONE)).ravel()
    squares, (depth, height, width) = np.zeros(marked.size, np.float32), marked.shape
    lines = [(depth, height * width), (height, width), (width, 1)]
    steps = np.broadcast_to(spacing, 3) / np.min(spacing)  # so that no rounding breaks ties between cubic voxels
    for (length, stride), step in zip(lines, steps.tolist(), strict=True):
        arguments = length, stride, float(step) ** 2, squares, nearest
        over_slabs(_along_lines, marked.size // length, *arguments, slabs=slabs_for(marked.size))
    return nearest.reshape(marked.shape)


def fill_from_nearest(volume: Volume, known: np.ndarray | None = None) -> Volume:
    """Give each voxel the value of the nearest known one. By default, those that are not zero are known."""
    known = volume.values != 0 if known is None else known
    if not known.any():
        return volume
    return volume.with_values(volume.values.take(feature_transform(known, volume.grid.spacing)))


@kernel
def _along_lines(
    start: int, stop: int, length: int, stride: int, weight: float, squares: np.ndarray, nearest: np.ndarray
) -> None:
    """Give each voxel the best of what the voxels of its line have found. `squares` are the squared distances."""
    places, heights, found = np.empty(length), np.empty(length), np.empty(length, np.int32)
    for line in range(start, stop):
        first, count = line // stride * stride * length + line % stride, np.uint64(0)
        one, two = np.uint64(1), np.uint64(2)
        for i in range(length):
            voxel = np.uint64(first + i * stride)
            if nearest[voxel] == _NONE:
                continue
            height = squares[voxel] + weight * i * i  # less the term that all parabolas share, they are straight lines
            while count > one:
                last, before = count - one, count - two
                rise = (heights[last] - heights[before]) * (i - places[last])
                if rise <= (height - heights[last]) * (places[last] - places[before]):
                    break
                count = last
            places[count], heights[count], found[count] = i, height, nearest[voxel]
            count += one
        best = np.uint64(0)
        for i in range(length if count else 0):
            slope = 2 * weight * i
            while best + one < count and heights[best + one] - heights[best] < slope * (
                places[best + one] - places[best]
            ):
                best += one
            voxel = np.uint64(first + i * stride)
            squares[voxel], nearest[voxel] = heights[best] - slope * places[best] + weight * i * i, found[best]


def extrapolate_nearest(volume: Volume, known: np.ndarray) -> Volume:
    """Give each unknown voxel the value of the nearest known one, by city-block distance.

    Values pass through float32.
    """
    edges = np.ones((*known.shape[:2], known.shape[2] + 2), bool)
    edges[..., 1:-1] = known
    rows, columns = np.divmod(np.flatnonzero(edges.ravel()[1:] != edges.ravel()[:-1]), edges.shape[2])
    gaps = np.column_stack([*np.divmod(rows[::2], known.shape[1]), columns.reshape(-1, 2)])
    values, distances = volume.values.astype(np.float32, "C"), np.zeros(known.shape, np.float32)
    _spread_nearest(gaps, volume.grid.spacing.astype(np.float32), values, distances)
    return volume.with_values(values.astype(volume.values.dtype, copy=False))


@kernel
def _spread_nearest(gaps: np.ndarray, spacing: np.ndarray, values: np.ndarray, distances: np.ndarray) -> None:
    """Spread the values in one sweep forwards and one backwards. SciPy's exact transform is far slower.

    Each gap is a run of unknown voxels: its z, its y, and the x at which it starts and stops.
    """
    depth, height, width = values.shape
    for sense in (1, -1):
        for turn in range(len(gaps)):
            gap = turn if sense > 0 else len(gaps) - 1 - turn
            z, y, start, stop = gaps[gap, 0], gaps[gap, 1], gaps[gap, 2], gaps[gap, 3]
            has_z, has_y = 0 <= z - sense < depth, 0 <= y - sense < height
            k, j = np.uint64(z - sense * has_z), np.uint64(y - sense * has_y)
            step_z, step_y = spacing[0] if has_z else _FAR_MM, spacing[1] if has_y else _FAR_MM
            before = start - 1 if sense > 0 else stop
            distance = np.float32(0) if 0 <= before < width else _FAR_MM
            value = values[z, y, before if 0 <= before < width else start]
            for i in range(stop - start):
                x = np.uint64(before + sense * (i + 1))
                least, nearest = _FAR_MM if sense > 0 else distances[z, y, x], values[z, y, x]
                if distances[k, y, x] + step_z < least:
                    least, nearest = distances[k, y, x] + step_z, values[k, y, x]
                if distances[z, j, x] + step_y < least:
                    least, nearest = distances[z, j, x] + step_y, values[z, j, x]
                if distance + spacing[2] < least:
                    least, nearest = distance + spacing[2], value
                distances[z, y, x] = distance = least
                values[z, y, x] = value = nearest


def signed_distance(level: np.ndarray) -> np.ndarray:
    """Compute the distance in voxels to a smooth function's zero, taken as a tangent disc at each voxel beside it."""
    inside = level > 0
    band = dilated(inside, 1) & dilated(~inside, 1)
    level, distances = np.ascontiguousarray(level, np.float32), np.empty(level.shape, np.float32)
    over_slabs(_to_discs, len(level), level, feature_transform(band).clip(0), distances, slabs=slabs_for(level.size))
    return distances


@kernel
def _to_discs(start: int, stop: int, level: np.ndarray, nearest: np.ndarray, distances: np.ndarray) -> None:
    depth, height, width = level.shape
    for z in range(start, stop):
        for y in range(height):
            disc, k, j, i, by_z, by_y, by_x, to_zero = -1, 0, 0, 0, 0.0, 0.0, 0.0, 0.0
            for x in range(width):
                if nearest[z, y, x] != disc:
                    disc = nearest[z, y, x]
                    k, j, i = disc // (height * width), disc // width % height, disc % width
                    low, high = max(k - 1, 0), min(k + 1, depth - 1)
                    by_z = (level[high, j, i] - level[low, j, i]) / (high - low)
                    low, high = max(j - 1, 0), min(j + 1, height - 1)
                    by_y = (level[k, high, i] - level[k, low, i]) / (high - low)
                    low, high = max(i - 1, 0), min(i + 1, width - 1)
                    by_x = (level[k, j, high] - level[k, j, low]) / (high - low)
                    steepness = np.sqrt(by_z * by_z + by_y * by_y + by_x * by_x) + 1e-6
                    by_z, by_y, by_x = by_z / steepness, by_y / steepness, by_x / steepness
                    to_zero = level[k, j, i] / steepness
                along = by_z * (z - k) + by_y * (y - j) + by_x * (x - i)
                aside = max((z - k) * (z - k) + (y - j) * (y - j) + (x - i) * (x - i) - along * along - 2, 0.0)
                distance = np.sqrt((to_zero + along) * (to_zero + along) + aside)
                distances[z, y, x] = distance if level[z, y, x] >= 0 else -distance
