"""Moves the sliding surface to where the two scans show it to be.

Below the lungs no edge marks the surface, and the ribs only bound it. But once both sides are registered, each place
can be asked which side's map fits it better.
"""

import numpy as np
from scipy.special import ndtri

from ...geometry.components import components
from ...geometry.distance import signed_distance
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.resample import resample
from ...geometry.sampling import sample_linear
from ...geometry.volume import Volume
from ...runtime import parallel
from ...scan.anatomy.anatomy import Anatomy
from ...transform.field import DisplacementField
from .levels import ChestLevel

_NOISE_HU = 30
_REACH_MM = 60
_WINDOW_MM = np.array([13, 3, 3])  # longest from head to foot, the way that tissue slides
_SMOOTHING_MM = np.array([3, 1, 1])
_LUNG_BLUR_MM, _BEYOND_LUNG_MM = 2.0, 2.5
_DEEP_IN_LUNG = np.float32(0.99)
_STEP_MM = 3.5


def refined_anatomy(anatomy: Anatomy, level: ChestLevel, inside: DisplacementField, wall: DisplacementField) -> Anatomy:
    scale, whole = anatomy.scale, anatomy.depth_mm
    box = bounding_box(whole.values > 0, 8)
    grid = whole.cropped(box).grid
    coarse = grid.with_spacing(max(_STEP_MM * scale, grid.spacing[0]))
    evidence = resample(_votes(level, coarse.corners(), inside, wall), coarse, _WINDOW_MM * scale).values

    def by_evidence() -> np.ndarray:
        shifted = _in_one_piece(resample(whole, coarse).values + _REACH_MM * scale * evidence)
        return resample(Volume(signed_distance(shifted) * np.float32(coarse.spacing[0]), coarse), grid).values

    depth = np.maximum(*parallel.both(by_evidence, lambda: _least_depth(anatomy, grid)))
    values = np.minimum(whole.values, -8 * grid.spacing[0].astype(np.float32))
    values[box] = resample(Volume(depth, grid), grid, _SMOOTHING_MM * scale).values
    return anatomy.with_depth(whole.with_values(values))


def _least_depth(anatomy: Anatomy, grid: Grid) -> np.ndarray:
    """Give the depth that keeps the lungs inside. Φ⁻¹, the inverse normal, turns their blurred mask into mm."""
    lungs = resample(anatomy.lungs, grid, _LUNG_BLUR_MM * anatomy.scale).values
    sigmas, rim = np.where(lungs > 0.01, ndtri(_DEEP_IN_LUNG), -np.inf), (lungs > 0.01) & (lungs < _DEEP_IN_LUNG)
    sigmas[rim] = ndtri(lungs[rim])
    return anatomy.scale * (_LUNG_BLUR_MM * sigmas + _BEYOND_LUNG_MM)


def _votes(level: ChestLevel, corners: np.ndarray, inside: DisplacementField, wall: DisplacementField) -> Volume:
    """Vote from 1 where the cavity's map fits better to −1 where the wall's does, and 0 beyond either scan."""
    fixed = level.fixed.cropped(level.fixed.grid.box_around(corners))

    def misfit(y: DisplacementField) -> np.ndarray:
        moved = y.mapped_indices(fixed.grid, level.moving.grid)
        difference = fixed.values - sample_linear(level.moving.values, moved)
        return np.where(level.in_view(fixed.grid, y), np.log(1 + np.square(difference / _NOISE_HU)), np.nan)

    of_wall, of_inside = parallel.each(misfit, (wall, inside))
    return fixed.with_values(np.nan_to_num(np.clip(of_wall - of_inside, -1, 1)))


def _in_one_piece(level: np.ndarray) -> np.ndarray:
    """Move islands on either side of the surface over to the other."""
    for sign in (1, -1):
        for box, island in components(sign * level > 0)[1:]:
            level[box][island] *= -1
    return level
