"""The keypoint stage as a whole: from two scans and their pre-alignment to y_KP."""

from collections.abc import Callable

import numpy as np

from ..geometry.morphology import with_margin
from ..geometry.resample import resample
from ..parameters import Parameters
from ..transform.field import DisplacementField
from ..transform.warp import warp
from .keypoints.foerstner import find_keypoints
from .keypoints.high_pass import high_pass
from .keypoints.matching import MaskedImage, Matches, match
from .pair import ScanPair


def find_matches(
    pair: ScanPair, y: DisplacementField, parameters: Parameters, advance: Callable[[float], None]
) -> Matches:
    """Search in the moving scan as y pre-aligns it: the target of keypoint k is y(k + d)."""
    if not parameters.keypoint_weight:
        return Matches.none()
    fixed, moving = _on_one_grid(pair, y, parameters.keypoint_voxel_mm)
    grid = fixed.image.grid
    inner = with_margin(fixed.voxels, grid, -parameters.keypoint_depth_mm)
    keypoints = find_keypoints(
        fixed.image, inner, parameters.foerstner_sigma_mm, parameters.suppression_mm, parameters.keypoints
    )
    keypoints = np.ascontiguousarray(keypoints[pair.in_both_fields_of_view(y, grid.to_points(keypoints))])
    if len(keypoints) == 0:
        return Matches.none()
    advance(0.2)
    found = match(fixed, moving, keypoints, parameters, advance)
    matches = Matches(found.fixed, y.map_points(found.moving), found.disagreement_mm)
    return matches.select(pair.moving.in_field_of_view(matches.moving))


def _on_one_grid(pair: ScanPair, y: DisplacementField, voxel_mm: float) -> tuple[MaskedImage, MaskedImage]:
    grid = pair.fixed.grid.with_spacing(voxel_mm)
    fixed, moving = pair.images(grid, voxel_mm)
    fixed_lungs = resample(pair.fixed.mask, grid).values > 0.5
    moving_lungs = warp(pair.moving.mask, y, grid).computed().values > 0.5
    moving = warp(moving, y, grid).computed()
    return MaskedImage(high_pass(fixed, fixed_lungs), fixed_lungs), MaskedImage(
        high_pass(moving, moving_lungs), moving_lungs
    )
