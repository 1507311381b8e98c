"""The keypoint stage as a whole: from two scans and their pre-alignment to y_KP."""

from collections.abc import Callable

import numpy as np

from ..geometry.control_grid import ControlGrid
from ..geometry.regions import with_margin
from ..geometry.resample import resample
from ..geometry.warped_image import warp
from ..lungs.pair import ScanPair
from ..parameters import Parameters
from .detail import detail
from .foerstner import find_keypoints
from .matching import Lungs, Matches, match


def find_matches(pair: ScanPair, y: ControlGrid, parameters: Parameters, advance: Callable[[float], None]) -> Matches:
    """Search in the moving scan as y pre-aligns it: the target of keypoint k is y(k + d)."""
    if not parameters.keypoint_weight:
        return Matches.none()
    fixed, moving = _on_one_grid(pair, y, parameters.keypoint_voxel_mm)
    grid = fixed.image.grid
    inner = with_margin(fixed.voxels, grid, -parameters.keypoint_depth_mm)
    keypoints = find_keypoints(
        fixed.image, inner, parameters.foerstner_sigma_mm, parameters.suppression_mm, parameters.keypoints
    )
    keypoints = np.ascontiguousarray(keypoints[pair.both_have_seen(y, grid.to_points(keypoints))])
    if len(keypoints) == 0:
        return Matches.none()
    advance(0.2)
    found = match(fixed, moving, keypoints, parameters, advance)
    matches = Matches(found.fixed, y.map_points(found.moving), found.disagreement_mm)
    return matches.select(pair.moving.has_seen(matches.moving))


def _on_one_grid(pair: ScanPair, y: ControlGrid, voxel_mm: float) -> tuple[Lungs, Lungs]:
    grid = pair.fixed.grid.with_spacing(voxel_mm)
    fixed, moving = pair.images(grid, voxel_mm)
    fixed_lungs, moving_lungs = (
        resample(pair.fixed.mask, grid).values > 0.5,
        warp(pair.moving.mask, y, grid).values > 0.5,
    )
    moving = warp(moving, y, grid)
    return Lungs(detail(fixed, fixed_lungs), fixed_lungs), Lungs(detail(moving, moving_lungs), moving_lungs)
