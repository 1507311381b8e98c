"""Whether the two scans' vessels coincide, place by place.

Each scan is reduced on its own to a yes-or-no map of vessels, and their overlap is counted: no registration preset
optimises that count. The count is repeated with one map shifted, which shows what chance gives and whether a better
alignment lies nearby.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...geometry.grid import Grid
from ...geometry.resample import binned, local_mean
from ...geometry.volume import Volume
from ...runtime import parallel
from ..common.aligned import AlignedPair

_BLUR_MM = 0.9
_QUIET_HU = 40.0
_BACKGROUND_MM = 5.0
_CONTRAST_MM = 12.0
_VESSEL_SHARE = 0.08
_FAINTEST_HU = 3.0
_WALL_MM = 3.0
_CELL_MM = 12.0
_WINDOW_CELLS = 0.7
_REACH = 3  # shifts to each side along each axis


@dataclass(frozen=True)
class VesselEvidence:
    """The maps are on a grid of cells, each of which looks at a window of about 25 mm."""

    overlap: float
    """Over the whole lungs. 0 is what chance gives, and 1 is every vessel voxel."""
    local_overlap: Volume
    offset_mm: Volume
    """How far away a clearly better overlap lies, or 0."""
    vessel_count: Volume
    resolution_mm: float


def compare_vessels(pair: AlignedPair, fixed_grid: Grid, moving_grid: Grid) -> VesselEvidence:
    resolutions = [np.maximum(_resolution(grid), pair.spacing_mm) for grid in (fixed_grid, moving_grid)]
    coarser = np.maximum(*resolutions)
    wall = np.maximum(np.rint(np.maximum(_WALL_MM, coarser) / pair.spacing_mm), 1).astype(int)
    interior = ndimage.minimum_filter(pair.shared_lung, tuple(2 * wall + 1), mode="constant")
    noise = max(_noise_hu(hu, interior) for hu in (pair.fixed_hu, pair.moving_hu))
    blur = _BLUR_MM * np.clip(noise / _QUIET_HU, 1, 2)  # noise would pass for vessels, and never coincide

    def vessels_of(scan: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        hu, resolution = scan
        # A voxel of width w, read by linear interpolation, blurs with a variance of about w² / 5.
        return _vessels(pair, hu, interior, np.sqrt(blur**2 + (coarser**2 - resolution**2) / 5))

    fixed, moving = parallel.each(vessels_of, zip((pair.fixed_hu, pair.moving_hu), resolutions, strict=True))
    step = max(1, round(float(np.cbrt(coarser.prod())) / (1.5 * pair.spacing_mm)))
    cell_mm = max(_CELL_MM, 4 * float(np.cbrt(coarser.prod())))
    cells = binned(pair.volume(interior), cell_mm)
    cell_voxels = round(cells.grid.spacing[0] / pair.spacing_mm)
    hits = _hits_by_shift(fixed, moving, cell_voxels, step, cells.values.shape)
    fixed_count, moving_count, room = (
        binned(pair.volume(array), cell_mm).values * cell_voxels**3 for array in (fixed, moving, interior)
    )
    chance = fixed_count * moving_count / np.maximum(room, 1)
    possible = np.minimum(fixed_count, moving_count)
    centre = len(hits) // 2
    overall = (hits[centre].sum() - chance.sum()) / max((possible - chance).sum(), 1)

    hits, chance, possible = (_windowed(array) for array in (hits, chance, possible))
    overlaps = (hits - chance) / np.maximum(possible - chance, np.float32(1e-3))
    lengths = step * pair.spacing_mm * np.linalg.norm(_shifts(), axis=1).astype(np.float32)
    gain = overlaps.max(axis=0) - overlaps[centre]
    offset = lengths[overlaps.argmax(axis=0)] * np.clip(gain / 0.1 - 0.5, 0, 1)
    local_overlap, offset_mm, vessel_count = map(cells.with_values, (overlaps[centre], offset, possible))
    return VesselEvidence(float(overall), local_overlap, offset_mm, vessel_count, float(np.cbrt(coarser.prod())))


def _resolution(grid: Grid) -> np.ndarray:
    """The extent of a voxel along z, y and x."""
    return np.linalg.norm(grid.steps, axis=1)


def _noise_hu(hu: np.ndarray, interior: np.ndarray) -> float:
    """The standard deviation of noise, from the lower quartile of the differences of neighbours, which vessels miss."""
    differences = np.abs(np.diff(hu[::3], axis=2))[interior[::3, :, 1:]]
    return float(np.quantile(differences, 0.25)) / 0.45 if len(differences) else 0.0


def _vessels(pair: AlignedPair, hu: np.ndarray, interior: np.ndarray, blur_mm: np.ndarray) -> np.ndarray:
    """The voxels that stand out most from their surroundings. Faint vessels count where there are no strong ones."""
    if not interior.any():
        return interior
    contrast = hu - local_mean(pair.volume(hu), interior, _BACKGROUND_MM)
    contrast = ndimage.gaussian_filter(contrast * pair.shared_lung, blur_mm / pair.spacing_mm, truncate=2.5)
    spread = local_mean(pair.volume(np.abs(contrast)), interior, _CONTRAST_MM)[interior]
    salience = contrast[interior] / (spread + 0.5 * np.median(spread[::7]) + 1e-3)
    vessels = np.zeros_like(interior)
    vessels[interior] = (salience > np.quantile(salience[::7], 1 - _VESSEL_SHARE)) & (contrast[interior] > _FAINTEST_HU)
    return vessels


def _shifts() -> np.ndarray:
    return np.indices((2 * _REACH + 1,) * 3).reshape(3, -1).T - _REACH


def _hits_by_shift(
    fixed: np.ndarray, moving: np.ndarray, cell_voxels: int, step: int, cells: tuple[int, ...]
) -> np.ndarray:
    """For each shift and cell, how many of the fixed vessel voxels meet a moving one."""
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
    """Sums over each cell and, with less weight, its neighbours."""
    weight = np.exp(-0.5 / _WINDOW_CELLS**2)
    for axis in (-3, -2, -1):
        array = ndimage.correlate1d(array, [weight, 1, weight], axis=axis, mode="constant")
    return array
