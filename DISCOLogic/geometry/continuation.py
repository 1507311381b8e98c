"""Continues a volume into its unknown parts."""

import numpy as np

from ..runtime.parallel import kernel
from .volume import Volume

_FAR_MM = np.float32(1e9)


def continued(volume: Volume, known: np.ndarray) -> Volume:
    """Each unknown voxel takes the value of the nearest known one. Values pass through float32."""
    edges = np.ones((*known.shape[:2], known.shape[2] + 2), bool)
    edges[..., 1:-1] = known
    rows, columns = np.divmod(np.flatnonzero(edges.ravel()[1:] != edges.ravel()[:-1]), edges.shape[2])
    gaps = np.column_stack([*np.divmod(rows[::2], known.shape[1]), columns.reshape(-1, 2)])
    values, distances = volume.values.astype(np.float32, "C"), np.zeros(known.shape, np.float32)
    _spread_nearest(gaps, volume.grid.spacing.astype(np.float32), values, distances)
    return volume.with_values(values.astype(volume.values.dtype, copy=False))


@kernel
def _spread_nearest(gaps: np.ndarray, spacing: np.ndarray, values: np.ndarray, distances: np.ndarray) -> None:
    """By city-block distance, in one sweep forwards and one backwards. SciPy's exact transform is far slower.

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
