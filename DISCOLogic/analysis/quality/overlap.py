"""Whether two yes-or-no maps of features coincide, place by place.

Their overlap is counted, which no registration preset optimises. The count is repeated with one map shifted, which
shows whether a better alignment lies nearby.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.filters import convolve
from ...geometry.grid import Grid
from ...geometry.resample import binned
from ...geometry.volume import Volume
from ...runtime.parallel import kernel, over_slabs

_WINDOW_CELLS = 0.7
_REACH = 3  # shifts to each side along each axis
_SIDE = 2 * _REACH + 1
_BITS_TO_BYTES = ((np.arange(1 << _SIDE)[:, None] >> np.arange(_SIDE) & 1) << 8 * np.arange(_SIDE)).sum(axis=1)


@dataclass(frozen=True)
class Overlap:
    """The maps are on a grid of cells, each of which looks at a window about twice its size."""

    overall: float
    """0 is what chance gives, and 1 is every feature voxel."""
    local: Volume
    offset_mm: Volume
    """How far away a clearly better overlap lies, or 0."""
    feature_count: Volume
    resolution_mm: float


def measure_overlap(
    fixed: np.ndarray, moving: np.ndarray, region: Volume, cell_mm: float, resolution_mm: float
) -> Overlap:
    """Count how the features of two scans overlap within `region`, on its isotropic grid."""
    spacing_mm = region.grid.spacing[0]
    step, cell_mm = max(1, round(resolution_mm / (1.5 * spacing_mm))), max(cell_mm, 4 * resolution_mm)
    cells = binned(region, cell_mm)
    cell_voxels = round(cells.grid.spacing[0] / spacing_mm)
    hits = _hits_by_shift(fixed, moving, cell_voxels, step)
    fixed_count, moving_count, room = (_counts(array, cell_voxels) for array in (fixed, moving, region.values))
    chance = fixed_count * moving_count / np.maximum(room, 1)
    possible = np.minimum(fixed_count, moving_count)
    centre = len(hits) // 2
    overall = (hits[centre].sum() - chance.sum()) / max((possible - chance).sum(), 1)

    hits, (chance, possible) = _windowed(hits), _windowed(np.array([chance, possible]))
    attainable = np.maximum(possible - chance, np.float32(1e-3))
    in_place, at_best = (hits[centre] - chance) / attainable, (hits.max(axis=0) - chance) / attainable
    offset = np.clip((at_best - in_place) / 0.1 - 0.5, 0, 1)
    lengths = step * spacing_mm * np.linalg.norm(_shifts(), axis=1).astype(np.float32)
    offset[offset > 0] *= lengths[hits[:, offset > 0].argmax(axis=0)]
    local, offset_mm, feature_count = map(cells.with_values, (in_place, offset, possible))
    return Overlap(float(overall), local, offset_mm, feature_count, resolution_mm)


def voxel_extent(grid: Grid) -> np.ndarray:
    """Give a voxel's size along z, y and x."""
    return np.linalg.norm(grid.steps, axis=1)


def equalising_blurs(extents: list[np.ndarray], least_mm: float) -> list[np.ndarray]:
    """Give the σ that makes each scan as unsharp as the other.

    A voxel of width w, read by linear interpolation, blurs with a variance of about w² / 5.
    """
    return [np.sqrt(least_mm**2 + (np.maximum(*extents) ** 2 - extent**2) / 5) for extent in extents]


def noise_hu(hu: np.ndarray, interior: np.ndarray) -> float:
    """Estimate the noise's σ from the lower quartile of the differences of neighbours, which edges miss."""
    differences = np.abs(np.diff(hu[::3], axis=2))[interior[::3, :, 1:]]
    return float(np.quantile(differences, 0.25)) / 0.45 if len(differences) else 0.0


def _counts(marked: np.ndarray, cell_voxels: int) -> np.ndarray:
    """Count the marked voxels of each cell. Unlike `binned`, it does not fill up a cell that the edge cuts short."""
    for _ in range(3):
        sums = marked[::cell_voxels].astype(np.float32, "C")
        for first in range(1, cell_voxels):
            layers = marked[first::cell_voxels]
            sums[: len(layers)] += layers
        marked = np.moveaxis(sums, 0, 2)
    return marked


def _shifts() -> np.ndarray:
    return np.indices((_SIDE,) * 3).reshape(3, -1).T - _REACH


def _hits_by_shift(fixed: np.ndarray, moving: np.ndarray, cell_voxels: int, step: int) -> np.ndarray:
    """Count, for each shift and cell, how many of the fixed feature voxels meet a moving one."""
    hits = np.zeros((_SIDE**3, *(-(-count // cell_voxels) for count in fixed.shape)), np.float32)
    padded = np.pad(moving, _REACH * step).view(np.uint8).ravel()
    neighbourhoods = np.zeros(np.add(moving.shape, 2 * _REACH * step), np.uint8)
    for bit in range(_SIDE):
        neighbourhoods.ravel()[: len(padded) - bit * step] |= padded[bit * step :] * np.uint8(1 << bit)
    over_slabs(_count_hits, hits.shape[1], np.ascontiguousarray(fixed), neighbourhoods, cell_voxels, step, hits)
    return hits


@kernel
def _count_hits(
    start: int, stop: int, fixed: np.ndarray, neighbourhoods: np.ndarray, size: int, step: int, hits: np.ndarray
) -> None:
    """Count each shift along x in a byte of its own. A neighbourhood's bits are the moving features at those."""
    counts = np.zeros(_SIDE**2, np.int64)
    for layer in range(start, stop):
        for row in range(hits.shape[2]):
            for column in range(hits.shape[3]):
                cell, counted = hits[:, layer, row, column], 0
                for z in range(layer * size, min((layer + 1) * size, fixed.shape[0])):
                    for y in range(row * size, min((row + 1) * size, fixed.shape[1])):
                        for x in range(column * size, min((column + 1) * size, fixed.shape[2])):
                            if fixed[z, y, x]:
                                for k in range(_SIDE):
                                    for j in range(_SIDE):
                                        counts[k * _SIDE + j] += _BITS_TO_BYTES[
                                            neighbourhoods[z + k * step, y + j * step, x]
                                        ]
                                counted += 1
                                if counted % 255 == 0:
                                    _empty_into(cell, counts)
                if counted:
                    _empty_into(cell, counts)


@kernel
def _empty_into(cell: np.ndarray, counts: np.ndarray) -> None:
    for n in range(len(counts)):
        for byte in range(_SIDE):
            cell[n * _SIDE + byte] += (counts[n] >> 8 * byte) & 255
        counts[n] = 0


def _windowed(stack: np.ndarray) -> np.ndarray:
    """Sum in place over each cell and, with less weight, its neighbours."""
    taps = np.exp(-0.5 * (np.arange(-1, 2) / _WINDOW_CELLS) ** 2).astype(np.float32)
    for first in range(0, len(stack), _SIDE**2):
        part = stack[first : first + _SIDE**2]
        convolve(part.copy(), [taps] * 3, part)
    return stack
