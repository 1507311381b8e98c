"""The displacements that a keypoint may take, and the patch that judges them (section II-C2)."""

import itertools
from dataclasses import dataclass

import numpy as np

from ...runtime.lanes import LANES, load, store
from ...runtime.parallel import kernel, over_slabs


@dataclass(frozen=True)
class SearchSpace:
    """The displacements {0, ±step, …, ±reach · step}³ and the patch, all in voxels."""

    reach: int
    step: int
    patch_side: int
    patch_stride: int

    @property
    def side(self) -> int:
        return 2 * self.reach + 1

    @property
    def patch(self) -> np.ndarray:
        offsets = np.arange(0, self.patch_side, self.patch_stride, dtype=np.int64)
        return np.array(list(itertools.product(offsets - offsets[-1] // 2, repeat=3)))


@kernel
def copy_window(
    lattice: np.ndarray, corner: tuple[int, int, int], span: int, outside: float, window: np.ndarray
) -> None:
    """Lay a cube of the lattice out flat, so that a shift in space is a shift along the array."""
    z, y, x = corner
    begin, end = max(-x, 0), min(lattice.shape[2] - x, span)
    for i in range(len(window)):
        window[i] = outside
    for k in range(max(-z, 0), min(lattice.shape[0] - z, span)):
        for j in range(max(-y, 0), min(lattice.shape[1] - y, span)):
            row, origin = (k * span + j) * span, ((z + k) * lattice.shape[1] + y + j) * lattice.shape[2] + x
            if end - begin >= LANES:
                for i in range(begin, end, LANES):
                    store(window, row + min(i, end - LANES), load(lattice, origin + min(i, end - LANES)))
            else:
                for i in range(begin, end):
                    window[np.uint64(row + i)] = lattice.flat[origin + i]


def confine(costs: np.ndarray, keypoints: np.ndarray, step: int, allowed: np.ndarray) -> None:
    """Give the highest cost, 1, to displacements that end outside the allowed voxels."""
    over_slabs(_confine, len(costs), costs, keypoints, step, allowed, slabs=8)


@kernel
def _confine(start: int, stop: int, costs: np.ndarray, keypoints: np.ndarray, step: int, allowed: np.ndarray) -> None:
    side, (depth, height, width) = costs.shape[1], allowed.shape
    for keypoint in range(start, stop):
        z, y, x = keypoints[keypoint, 0], keypoints[keypoint, 1], keypoints[keypoint, 2]
        for dz in range(side):
            for dy in range(side):
                k, j = z + step * (dz - side // 2), y + step * (dy - side // 2)
                row, out = allowed[min(max(k, 0), depth - 1), min(max(j, 0), height - 1)], costs[keypoint, dz, dy]
                for dx in range(side):
                    i = np.uint64(min(max(x + step * (dx - side // 2), 0), width - 1))
                    out[dx] = out[dx] if row[i] else np.float32(1)
