"""A watershed that, unlike SciPy's and ITK's, visits its region alone."""

from collections.abc import Sequence

import numpy as np

from ..runtime.parallel import kernel
from .morphology import dilated

_DRY = 2.0**100  # above any height


def watershed(markers: np.ndarray, region: np.ndarray, height: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Spread the markers' labels (uint8) over a region, lowest values first, so that they meet on its ridges."""
    labels, free, height = (
        np.pad(np.ascontiguousarray(part), 1) for part in (markers, region & (markers == 0), height)
    )
    strides = np.array([sign * stride for stride in free.strides for sign in (1, -1)])
    shore = np.flatnonzero((labels > 0) & dilated(free, 1))
    queue = np.empty(len(shore) + np.count_nonzero(free), np.int64)
    queue[: len(shore)] = shore
    banks = np.full(len(queue), -_DRY, np.float32)
    _flood(labels.ravel(), free.ravel(), height.ravel(), strides, np.array([*levels, _DRY]), queue, banks, len(shore))
    return labels[1:-1, 1:-1, 1:-1]


@kernel
def _flood(
    labels: np.ndarray,
    free: np.ndarray,
    height: np.ndarray,
    strides: np.ndarray,
    levels: np.ndarray,
    queue: np.ndarray,
    banks: np.ndarray,
    count: int,
) -> None:
    """`queue` starts with the `count` voxels of the shore. `banks` has the height of their lowest free neighbours."""
    for level in levels:
        waiting = 0
        for position in range(count):
            if banks[position] > level:
                queue[waiting], queue[position] = queue[position], queue[waiting]
                banks[waiting] = banks[position]
                waiting += 1
        start = waiting
        while start < count:
            stop = count
            for stride in strides:
                for position in range(start, stop):
                    ahead = np.uint64(queue[position] + stride)
                    if free[ahead] and height[ahead] <= level:
                        labels[ahead], free[ahead], queue[count] = labels[queue[position]], False, ahead
                        count += 1
            start = stop
        if level == _DRY:
            break
        for position in range(waiting, count):
            voxel, bank = queue[position], _DRY
            for stride in strides:
                ahead = np.uint64(voxel + stride)
                if free[ahead] and height[ahead] < bank:
                    bank = height[ahead]
            queue[waiting], banks[waiting] = voxel, bank
            waiting += bank < _DRY
        count = waiting
