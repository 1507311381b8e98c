"""Sets of voxels as strips of `LANES` voxels along x, so that kernels skip the rest and take a strip at a time."""

import numpy as np

from ...runtime.lanes import LANES, load, load_some, store, store_some, truths_of, where
from ...runtime.parallel import kernel, over_slabs, slabs_for

AHEAD = np.uint64(8)
"""A kernel that takes strips out of their order prefetches so many ahead."""


class Strips:
    """Values on the set are arrays of shape (strips, LANES), which are 0 at each voxel that is not in it."""

    def __init__(self, voxels: np.ndarray) -> None:
        self.shape, self.per_row = voxels.shape, -(-voxels.shape[2] // LANES)
        packed = np.zeros((*voxels.shape[:2], self.per_row * LANES // 8), np.uint8)
        packed[..., : -(-voxels.shape[2] // 8)] = np.packbits(voxels, axis=2, bitorder="little")
        bits = packed.view(f"<u{LANES // 8}").ravel()
        taken = np.flatnonzero(bits)
        self.z, self.y, column = np.unravel_index(taken, (*voxels.shape[:2], self.per_row))
        self.x = column * LANES
        self.rows = np.stack([self.z, self.y, self.x, bits[taken]], 1, dtype=np.uint32, casting="unsafe")
        """For each strip z, y, its first x, and one bit for each of its voxels that is in the set."""
        self.slabs = slabs_for(len(taken) * LANES)

    def __len__(self) -> int:
        return len(self.rows)

    def values_of(self, image: np.ndarray, level: float = 0.0) -> np.ndarray:
        """Gather an image's values on the strips, less a level."""
        values, image = np.empty((len(self), LANES), np.float32), np.ascontiguousarray(image, np.float32)
        over_slabs(_take, len(self), self.rows, image, np.float32(level), values, slabs=self.slabs)
        return values

    def ones(self) -> np.ndarray:
        bits = self.rows[:, 3].astype(f"<u{LANES // 8}").view(np.uint8)
        return np.unpackbits(bits, bitorder="little").astype(np.float32).reshape(-1, LANES)

    def put(self, values: np.ndarray, image: np.ndarray) -> None:
        over_slabs(_put, len(self), self.rows, values, image, slabs=self.slabs)

    def grouped(self, groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Order the strips by their groups' numbers, and find where each of `count` groups starts and ends."""
        order = np.sort(groups.astype(np.int64) << 32 | np.arange(len(self))).astype(np.uint32)
        return order, np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))])


@kernel
def _take(start: int, stop: int, strips: np.ndarray, image: np.ndarray, level: float, values: np.ndarray) -> None:
    _, height, width = image.shape
    for n in range(start, stop):
        lanes = load_some(image, (strips[n, 0] * height + strips[n, 1]) * width + strips[n, 2], width - strips[n, 2])
        store(values, n * LANES, where(truths_of(strips[n, 3]), lanes - level, 0))


@kernel
def _put(start: int, stop: int, strips: np.ndarray, values: np.ndarray, image: np.ndarray) -> None:
    _, height, width = image.shape
    for n in range(start, stop):
        at = (strips[n, 0] * height + strips[n, 1]) * width + strips[n, 2]
        store_some(image, at, load(values, n * LANES), width - strips[n, 2])
