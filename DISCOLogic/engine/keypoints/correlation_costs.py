"""A cost for every displacement of every keypoint that is not in the paper: 1 − the correlation of two patches.

NGF rates a featureless place as a fair match for a patch with one thin vessel, often above the true match in a noisy
exhale scan. Correlation rates it as no match. It also needs a fifth of the arithmetic, which pays for a larger patch.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.filters import convolve
from ...geometry.volume import Volume
from ...runtime.lanes import LANES, Lanes, in_all_lanes, load, registers, store, store_some
from ...runtime.parallel import each, inlined, kernel
from .search_space import SearchSpace, copy_window

# So many displacements along z, and patch voxels along z, are in registers at once: each load then serves three sums.
_TILE, _TAPS = 13 if LANES == 16 else 7, 3
_AT_ONCE = 48  # keypoints


@dataclass(frozen=True)
class Lattice:
    """The voxels of an image that lie whole search steps apart."""

    values: np.ndarray
    per_norm: np.ndarray
    """1 / √(Σ value² + floor) over the patch around each."""
    floor: np.float32


def lattices(image: Volume, space: SearchSpace, noise_hu: float) -> list[Lattice]:
    """Split an image of local mean 0 into its lattices.

    The patch has an odd number of voxels a side, a search step apart.
    """
    box = [np.ones(2 * _patch_reach(space) + 1, np.float32)] * 3
    floor = np.float32(len(box[0]) ** 3 * noise_hu**2)

    def lattice(parity: tuple[int, ...]) -> Lattice:
        values = np.ascontiguousarray(image.values[tuple(slice(first, None, space.step) for first in parity)])
        norms = convolve(np.square(values)[None], box, np.empty_like(values)[None])[0]
        np.sqrt(np.add(norms, floor, out=norms), out=norms)
        return Lattice(values, np.divide(1, norms, out=norms), floor)

    return each(lattice, np.ndindex((space.step,) * 3))


def correlation_costs(
    source: list[Lattice], target: list[Lattice], keypoints: np.ndarray, space: SearchSpace
) -> np.ndarray:
    """Compute the cost of each displacement of each keypoint, as an array (keypoint, dz, dy, dx)."""
    costs = np.empty((len(keypoints), space.side, space.side, space.side), np.float32)
    centres, parities = np.divmod(keypoints, space.step)
    numbers = np.ravel_multi_index(parities.T, (space.step,) * 3)

    def correlate(task: tuple[int, np.ndarray]) -> None:
        members, patches, windows = task[1], source[task[0]], target[task[0]]
        reach = _patch_reach(space)
        _correlate(members, centres, patches.values, windows.values, windows.per_norm, reach, windows.floor, costs)

    on_lattices = [np.flatnonzero(numbers == number) for number in range(len(source))]
    each(
        correlate,
        [(n, on[at : at + _AT_ONCE]) for n, on in enumerate(on_lattices) for at in range(0, len(on), _AT_ONCE)],
    )
    return costs


def _patch_reach(space: SearchSpace) -> int:
    return (space.patch_side - 1) // (2 * space.step)


@kernel
def _correlate(
    members: np.ndarray,
    centres: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    per_norm: np.ndarray,
    reach: int,
    floor: np.float32,
    costs: np.ndarray,
) -> None:
    """Sum patch · window at every displacement. A plane of displacements lies flat across the lanes."""
    side, width, zero = costs.shape[1], 2 * reach + 1, np.float32(0)
    span, plane, tiles, groups = side + 2 * reach, side * side, -(-side // _TILE), -(-width // _TAPS)
    vectors = -(-plane // LANES)
    patch = np.zeros(_TAPS * groups * width * width, np.float32)
    window, scales = np.empty(span**3 + LANES, np.float32), np.empty(side**3 + LANES, np.float32)
    shifted = np.zeros((tiles * _TILE + groups * _TAPS, (span * side // LANES + 2) * LANES), np.float32)
    sums, pitch = np.empty((tiles * _TILE, vectors * LANES), np.float32), shifted.shape[1]
    tile, area = registers(_TILE), width * width
    for keypoint in members:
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
