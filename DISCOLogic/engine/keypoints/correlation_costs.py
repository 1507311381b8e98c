"""A cost for every displacement of every keypoint that is not in the paper: 1 − the correlation of two patches.

NGF rates a featureless place as a fair match for a patch with one thin vessel, often above the true match in a noisy
exhale scan. Correlation rates it as no match. It also needs a fifth of the arithmetic, which pays for a larger patch.
"""

import itertools

import numpy as np

from ...geometry.filters import convolve
from ...geometry.volume import Volume
from ...runtime.lanes import LANES, Lanes, in_all_lanes, load, registers, store, store_some
from ...runtime.parallel import each, inlined, kernel, over_slabs, thread_count
from .search_space import SearchSpace, copy_window

# So many displacements along z, and patch voxels along z, are in registers at once: each load then serves three sums.
_TILE, _TAPS = 13 if LANES == 16 else 9, 3


def correlation_costs(
    source: Volume, target: Volume, keypoints: np.ndarray, space: SearchSpace, noise_hu: float
) -> np.ndarray:
    """As `ngf_costs`, for images of local mean 0. The patch has an odd number of voxels a side, a search step apart."""
    reach = (space.patch_side - 1) // (2 * space.step)
    box = [np.ones(2 * reach + 1, np.float32)] * 3
    floor = np.float32(len(box[0]) ** 3 * noise_hu**2)
    costs = np.empty((len(keypoints), space.side, space.side, space.side), np.float32)

    def on_lattice(parity: tuple[int, ...]) -> None:
        members = np.flatnonzero((keypoints % space.step == parity).all(1))
        part = tuple(slice(first, None, space.step) for first in parity)
        patches, lattice = np.ascontiguousarray(source.values[part]), np.ascontiguousarray(target.values[part])
        squares = convolve(np.square(lattice)[None], box, np.empty_like(lattice)[None])[0]
        arguments = members, keypoints // space.step, patches, lattice, 1 / np.sqrt(squares + floor), reach, floor
        over_slabs(_correlate, len(members), *arguments, costs, slabs=thread_count())

    each(on_lattice, itertools.product(range(space.step), repeat=3), at_once=2)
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
    """Σ patch · window at every displacement. A plane of displacements lies flat across the lanes."""
    side, width, zero = costs.shape[1], 2 * reach + 1, np.float32(0)
    span, plane, tiles, groups = side + 2 * reach, side * side, -(-side // _TILE), -(-width // _TAPS)
    vectors = -(-plane // LANES)
    patch = np.zeros(_TAPS * groups * width * width, np.float32)
    window, scales = np.empty(span**3 + LANES, np.float32), np.empty(side**3 + LANES, np.float32)
    shifted = np.zeros((tiles * _TILE + groups * _TAPS, (span * side // LANES + 2) * LANES), np.float32)
    sums, pitch = np.empty((tiles * _TILE, vectors * LANES), np.float32), shifted.shape[1]
    tile, area = registers(_TILE), width * width
    for keypoint in members[start:stop]:
        z, y, x = centres[keypoint, 0], centres[keypoint, 1], centres[keypoint, 2]
        copy_window(source, (z - reach, y - reach, x - reach), width, zero, patch)
        copy_window(target, (z - span // 2, y - span // 2, x - span // 2), span, zero, window)
        copy_window(per_norm, (z - side // 2, y - side // 2, x - side // 2), side, zero, scales)
        for px in range(width):
            # Rows cut to the length of a row of displacements make a shift along y a shift along the array.
            for k in range(span):
                for j in range(span):
                    for i in range(0, side, LANES):
                        store(shifted, k * pitch + j * side + i, load(window, (k * span + j) * span + px + i))
            for dz in range(0, side, _TILE):
                for at in range(0, plane, LANES):
                    for n in range(_TILE):
                        tile[n] = load(sums, (dz + n) * sums.shape[1] + at) if px else in_all_lanes(0)
                    for pz in range(0, width, 3 * _TAPS):
                        for py in range(width):
                            first, tap = (dz + pz) * pitch + py * side + at, (pz * width + py) * width + px
                            # Written out, so that the three share the layers that they load.
                            _add_taps(tile, shifted, first, pitch, patch, tap, area)
                            if pz + _TAPS < width:
                                _add_taps(tile, shifted, first + _TAPS * pitch, pitch, patch, tap + _TAPS * area, area)
                                if pz + 2 * _TAPS < width:
                                    first, tap = first + 2 * _TAPS * pitch, tap + 2 * _TAPS * area
                                    _add_taps(tile, shifted, first, pitch, patch, tap, area)
                    for n in range(_TILE):
                        store(sums, (dz + n) * sums.shape[1] + at, tile[n])
        squares = floor
        for value in patch:
            squares += value * value
        per_patch_norm = np.float32(1) / np.sqrt(squares)
        for dz in range(side):
            for at in range(0, plane, LANES):
                cost = 1 - per_patch_norm * load(scales, dz * plane + at) * load(sums, dz * sums.shape[1] + at)
                store_some(costs, (keypoint * side + dz) * plane + at, cost, plane - at)


@inlined
def _add_taps(tile: Lanes, layers: np.ndarray, first: int, pitch: int, patch: np.ndarray, tap: int, area: int) -> None:
    for n in range(_TILE):
        for k in range(_TAPS):
            tile[n] += patch[np.uint64(tap + k * area)] * load(layers, first + (n + k) * pitch)
