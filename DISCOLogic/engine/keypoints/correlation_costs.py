"""A cost for every displacement of every keypoint that is not in the paper: 1 − the correlation of two patches.

NGF rates a featureless place as a fair match for a patch with one thin vessel, often above the true match in a noisy
exhale scan. Correlation rates it as no match. It also needs a fifth of the arithmetic, which pays for a larger patch.
"""

import itertools

import numpy as np

from ...geometry.filters import convolve
from ...geometry.volume import Volume
from ...runtime.loops import clear
from ...runtime.parallel import kernel, over_slabs
from .search_space import SearchSpace, copy_window


def correlation_costs(
    source: Volume, target: Volume, keypoints: np.ndarray, space: SearchSpace, noise_hu: float
) -> np.ndarray:
    """As `ngf_costs`, for images of local mean 0. The patch has an odd number of voxels a side, a search step apart."""
    reach = (space.patch_side - 1) // (2 * space.step)
    box = [np.ones(2 * reach + 1, np.float32)] * 3
    floor = np.float32(len(box[0]) ** 3 * noise_hu**2)
    costs = np.empty((len(keypoints), space.side, space.side, space.side), np.float32)
    for parity in itertools.product(range(space.step), repeat=3):
        members = np.flatnonzero((keypoints % space.step == parity).all(1))
        part = tuple(slice(first, None, space.step) for first in parity)
        patches, lattice = np.ascontiguousarray(source.values[part]), np.ascontiguousarray(target.values[part])
        squares = convolve(np.square(lattice)[None], box, np.empty_like(lattice)[None])[0]
        arguments = members, keypoints // space.step, patches, lattice, 1 / np.sqrt(squares + floor), reach, floor
        over_slabs(_correlate, len(members), *arguments, costs)
    return costs


@kernel
def _correlate(
    start: int,
    stop: int,
    members: np.ndarray,
    centres: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    per_norm: np.ndarray,
    reach: int,
    floor: np.float32,
    costs: np.ndarray,
) -> None:
    side, width, zero = costs.shape[1], 2 * reach + 1, np.float32(0)
    span = side + 2 * reach
    window, scales = np.empty(span**3 + 2 * span + 32, np.float32), np.empty(side**3, np.float32)
    sums = np.empty(-(-side * span // 32) * 32, np.float32)
    patch, offsets = np.empty(width**3 + 7, np.float32), np.zeros(width**3 + 7, np.uint64)
    for voxel in range(width**3):
        offsets[voxel] = (voxel // width**2 * span + voxel // width % width) * span + voxel % width
    for keypoint in members[start:stop]:
        z, y, x = centres[keypoint, 0], centres[keypoint, 1], centres[keypoint, 2]
        copy_window(source, (z - reach, y - reach, x - reach), width, zero, patch)
        copy_window(target, (z - span // 2, y - span // 2, x - span // 2), span, zero, window)
        copy_window(per_norm, (z - side // 2, y - side // 2, x - side // 2), side, zero, scales)
        squares = floor
        for value in patch:
            squares += value * value
        per_patch_norm = np.float32(1) / np.sqrt(squares)
        for dz in range(side):
            clear(sums)
            for voxel in range(0, width**3, 8):
                _add_eight(sums, window[dz * span * span :], offsets[voxel:], patch[voxel:])
            for dy in range(side):
                out, row, scale = costs[keypoint, dz, dy], sums[dy * span :], scales[(dz * side + dy) * side :]
                for dx in range(side):
                    out[dx] = np.float32(1) - per_patch_norm * scale[dx] * row[dx]


@kernel
def _add_eight(sums: np.ndarray, window: np.ndarray, offsets: np.ndarray, weights: np.ndarray) -> None:
    a, b, c, d = offsets[0], offsets[1], offsets[2], offsets[3]
    e, f, g, h = offsets[4], offsets[5], offsets[6], offsets[7]
    wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
    we, wf, wg, wh = weights[4], weights[5], weights[6], weights[7]
    for i in range(np.uint64(len(sums))):
        first = wa * window[a + i] + wb * window[b + i] + wc * window[c + i] + wd * window[d + i]
        second = we * window[e + i] + wf * window[f + i] + wg * window[g + i] + wh * window[h + i]
        sums[i] += first + second
