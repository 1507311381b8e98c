"""Whether two yes-or-no maps of features coincide, place by place.

Their overlap is counted, which no registration preset optimises. The count is repeated with one map shifted, which
shows whether a better alignment lies nearby.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid
from ...geometry.resample import binned
from ...geometry.volume import Volume
from ...runtime import parallel

_WINDOW_CELLS = 0.7
_REACH = 3  # shifts to each side along each axis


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
    """`fixed` and `moving` mark features within `region`, on its isotropic grid."""
    spacing_mm = region.grid.spacing[0]
    step, cell_mm = max(1, round(resolution_mm / (1.5 * spacing_mm))), max(cell_mm, 4 * resolution_mm)
    cells = binned(region, cell_mm)
    cell_voxels = round(cells.grid.spacing[0] / spacing_mm)
    hits = _hits_by_shift(fixed, moving, cell_voxels, step, cells.values.shape)
    fixed_count, moving_count, room = (_counts(array, cell_voxels) for array in (fixed, moving, region.values))
    chance = fixed_count * moving_count / np.maximum(room, 1)
    possible = np.minimum(fixed_count, moving_count)
    centre = len(hits) // 2
    overall = (hits[centre].sum() - chance.sum()) / max((possible - chance).sum(), 1)

    hits, chance, possible = (_windowed(array) for array in (hits, chance, possible))
    overlaps = (hits - chance) / np.maximum(possible - chance, np.float32(1e-3))
    lengths = step * spacing_mm * np.linalg.norm(_shifts(), axis=1).astype(np.float32)
    gain = overlaps.max(axis=0) - overlaps[centre]
    offset = lengths[overlaps.argmax(axis=0)] * np.clip(gain / 0.1 - 0.5, 0, 1)
    local, offset_mm, feature_count = map(cells.with_values, (overlaps[centre], offset, possible))
    return Overlap(float(overall), local, offset_mm, feature_count, resolution_mm)


def voxel_extent(grid: Grid) -> np.ndarray:
    """Along z, y and x."""
    return np.linalg.norm(grid.steps, axis=1)


def equalising_blurs(extents: list[np.ndarray], least_mm: float) -> list[np.ndarray]:
    """The σ that makes each scan as unsharp as the other.

    A voxel of width w, read by linear interpolation, blurs with a variance of about w² / 5.
    """
    return [np.sqrt(least_mm**2 + (np.maximum(*extents) ** 2 - extent**2) / 5) for extent in extents]


def noise_hu(hu: np.ndarray, interior: np.ndarray) -> float:
    """The standard deviation of noise, from the lower quartile of the differences of neighbours, which edges miss."""
    differences = np.abs(np.diff(hu[::3], axis=2))[interior[::3, :, 1:]]
    return float(np.quantile(differences, 0.25)) / 0.45 if len(differences) else 0.0


def _counts(marked: np.ndarray, cell_voxels: int) -> np.ndarray:
    """In each cell. Unlike `binned`, it does not fill up a cell that the edge cuts short."""
    for axis, length in enumerate(marked.shape):
        marked = np.add.reduceat(marked, np.arange(0, length, cell_voxels), axis, np.float32)
    return marked


def _shifts() -> np.ndarray:
    return np.indices((2 * _REACH + 1,) * 3).reshape(3, -1).T - _REACH


def _hits_by_shift(
    fixed: np.ndarray, moving: np.ndarray, cell_voxels: int, step: int, cells: tuple[int, ...]
) -> np.ndarray:
    """For each shift and cell, how many of the fixed feature voxels meet a moving one."""
    hits = np.zeros((len(_shifts()), np.prod(cells)), np.float32)
    voxels = np.array(np.unravel_index(np.flatnonzero(fixed), fixed.shape))
    cell = np.ravel_multi_index(tuple(voxels // cell_voxels), cells)
    order = np.argsort(cell, kind="stable")
    occupied, starts = np.unique(cell[order], return_index=True)
    padded = np.pad(moving, _REACH * step).view(np.uint8)
    strides = np.array([padded[0].size, padded.shape[2], 1])
    flat = strides @ (voxels[:, order] + _REACH * step)

    def count(shift: np.ndarray) -> np.ndarray:
        return np.add.reduceat(padded.take(flat + step * (strides @ shift)), starts, dtype=np.int32)

    if len(flat):
        hits[:, occupied] = parallel.each(count, _shifts())
    return hits.reshape(-1, *cells)


def _windowed(array: np.ndarray) -> np.ndarray:
    """Sums over each cell and, with less weight, its neighbours. On axes this short, SciPy's filter is slower."""
    weight = np.float32(np.exp(-0.5 / _WINDOW_CELLS**2))
    for axis in (-3, -2, -1):
        sides = np.moveaxis(weight * array, axis, 0)
        array = array.copy()
        np.moveaxis(array, axis, 0)[1:] += sides[:-1]
        np.moveaxis(array, axis, 0)[:-1] += sides[1:]
    return array
