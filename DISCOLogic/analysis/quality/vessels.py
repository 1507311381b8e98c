"""Whether the two scans' vessels coincide. Each scan is reduced on its own to a yes-or-no map of them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...geometry.filters import smoothed
from ...geometry.grid import Grid
from ...geometry.morphology import box_dilated
from ...runtime import parallel
from ..common.local_mean import LocalMean
from ..common.overlay import Overlay
from .overlap import Overlap, equalising_blurs, measure_overlap, noise_hu, voxel_extent

_BLUR_MM = 0.9
_QUIET_HU = 40.0
_BACKGROUND_MM = 5.0
_CONTRAST_MM = 12.0
_VESSEL_SHARE = 0.08
_FAINTEST_HU = 3.0
_WALL_MM = 3.0
_CELL_MM = 12.0


def compare_vessels(overlay: Overlay, grids: Sequence[Grid], blurs_mm: np.ndarray) -> Overlap:
    """Measure the vessels' overlap, in an adult's lengths. `blurs_mm` make scans on these `grids` equally sharp."""
    scale, overlay = overlay.scale, overlay.magnified
    extents = [np.maximum(voxel_extent(grid) / scale, overlay.spacing_mm) for grid in grids]
    coarser = np.maximum(*extents)
    wall = np.maximum(np.rint(np.maximum(_WALL_MM, coarser) / overlay.spacing_mm), 1).astype(int)
    interior = ~box_dilated(~np.pad(overlay.shared_lung, 1), wall)[1:-1, 1:-1, 1:-1]
    noise = max(noise_hu(hu, interior) for hu in (overlay.fixed_hu, overlay.moving_hu))
    blur = _BLUR_MM * np.clip(noise / _QUIET_HU, 1, 2)  # noise would pass for vessels, and never coincide
    scans = zip(
        (overlay.fixed_hu, overlay.moving_hu), np.hypot(equalising_blurs(extents, blur), blurs_mm / scale), strict=True
    )
    means = parallel.each(partial(LocalMean, overlay.volume(interior)), (_BACKGROUND_MM, _CONTRAST_MM))
    fixed, moving = parallel.each(lambda scan: _vessels(overlay, scan[0], interior, scan[1], *means), scans)
    return measure_overlap(fixed, moving, overlay.volume(interior), _CELL_MM, float(np.cbrt(coarser.prod())))


def _vessels(
    overlay: Overlay, hu: np.ndarray, interior: np.ndarray, blur_mm: np.ndarray, near: LocalMean, wide: LocalMean
) -> np.ndarray:
    """Mark the voxels that stand out most from their surroundings. Faint vessels count where none is strong."""
    if not interior.any():
        return interior
    scratch = near.of(hu)
    np.subtract(hu, scratch, out=scratch)
    scratch *= overlay.shared_lung
    contrast = smoothed(scratch, blur_mm / overlay.spacing_mm, "symmetric", 2.5)
    spread, contrast = wide.of(np.abs(contrast, out=scratch))[interior], contrast[interior]
    salience = contrast / (spread + 0.5 * np.median(spread[::7]) + 1e-3)
    vessels = np.zeros_like(interior)
    vessels[interior] = (salience > np.quantile(salience[::7], 1 - _VESSEL_SHARE)) & (contrast > _FAINTEST_HU)
    return vessels
