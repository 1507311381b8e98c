"""The nearest voxel of a volume of bytes: `sample_nearest` for labels and masks, and several times as fast."""

import numpy as np

from ..runtime.parallel import kernel


def sample_labels(labels: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """`labels` are uint8 or bool, and 0 outside. `indices` are continuous, and stacked as (3, ...)."""
    voxels = np.ascontiguousarray(labels).view(np.uint8).reshape(-1)
    voxels.flags.writeable = False  # numba would compile once more for a writable array
    flat = np.ascontiguousarray(indices, np.float32).reshape(3, -1)
    found = np.empty(flat.shape[1], np.uint8)
    _nearest_bytes(voxels, labels.shape, flat, found)
    return found.view(labels.dtype).reshape(indices.shape[1:])


@kernel
def _nearest_bytes(voxels: np.ndarray, shape: tuple[int, int, int], indices: np.ndarray, found: np.ndarray) -> None:
    """A block's offsets are worked out first, as that loop is vectorised and the loads are not."""
    depth, height, width = np.float32(shape[0]), np.float32(shape[1]), np.float32(shape[2])
    zero, half, offsets = np.float32(0), np.float32(0.5), np.empty(1024, np.uint32)
    for first in range(0, len(found), len(offsets)):
        block, ks, js, is_ = (
            found[first : first + len(offsets)],
            indices[0, first:],
            indices[1, first:],
            indices[2, first:],
        )
        for n in range(len(block)):
            z, y, x = ks[n] + half, js[n] + half, is_[n] + half
            inside = (z >= zero) & (z < depth) & (y >= zero) & (y < height) & (x >= zero) & (x < width)
            offsets[n] = (np.int32(z) * shape[1] + np.int32(y)) * shape[2] + np.int32(x) if inside else 0
            block[n] = 255 if inside else 0
        for n in range(len(block)):
            block[n] &= voxels[offsets[n]]
