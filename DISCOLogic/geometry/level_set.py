"""Surfaces that are given as the zero of a function on a grid, which is positive inside."""

import numpy as np

from ..runtime.parallel import kernel, over_slabs, slabs_for
from .morphology import dilated
from .nearest import nearest_marked


def signed_distance(level: np.ndarray) -> np.ndarray:
    """The distance in voxels to a smooth function's zero, taken as a tangent disc at each voxel beside it."""
    inside = level > 0
    band = dilated(inside, 1) & dilated(~inside, 1)
    level, distances = np.ascontiguousarray(level, np.float32), np.empty(level.shape, np.float32)
    over_slabs(_to_discs, len(level), level, nearest_marked(band).clip(0), distances, slabs=slabs_for(level.size))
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
