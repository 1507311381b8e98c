"""The nearest marked voxel to each voxel, by lower envelopes of parabolas (Felzenszwalb and Huttenlocher 2012).

It is exact, as SciPy's distance transform is, but takes a fraction of the time, and uses every thread.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.parallel import kernel, over_slabs, slabs_for

_NONE = -1


def nearest_marked(marked: np.ndarray, spacing: ArrayLike = 1.0) -> np.ndarray:
    """As flat indices. Where nothing is marked, they are all -1."""
    nearest = np.where(marked, np.arange(marked.size, dtype=np.int32).reshape(marked.shape), np.int32(_NONE)).ravel()
    squares, (depth, height, width) = np.zeros(marked.size, np.float32), marked.shape
    lines = [(depth, height * width), (height, width), (width, 1)]
    steps = np.broadcast_to(spacing, 3) / np.min(spacing)  # so that no rounding breaks ties between cubic voxels
    for (length, stride), step in zip(lines, steps.tolist(), strict=True):
        arguments = length, stride, float(step) ** 2, squares, nearest
        over_slabs(_along_lines, marked.size // length, *arguments, slabs=slabs_for(marked.size))
    return nearest.reshape(marked.shape)


@kernel
def _along_lines(
    start: int, stop: int, length: int, stride: int, weight: float, squares: np.ndarray, nearest: np.ndarray
) -> None:
    """Each voxel takes the best of what the voxels of its line have found. `squares` are the squared distances."""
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
