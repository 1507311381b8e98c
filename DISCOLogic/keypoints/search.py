"""The keypoint stage as a whole: from two scans and the map so far to y_KP."""

import numpy as np

from ..geometry.control_grid import ControlGrid
from ..geometry.resample import resample
from ..geometry.warped_image import warp
from ..lungs.pair import ScanPair
from ..parameters import Parameters
from .costs import SearchSpace
from .foerstner import find_keypoints
from .matching import Matches, match


def find_matches(pair: ScanPair, y: ControlGrid, parameters: Parameters) -> Matches:
    """Search around y: the target of keypoint k is y(k + d)."""
    voxel_mm = parameters.keypoint_voxel_mm
    grid = pair.fixed.grid.with_spacing(voxel_mm)
    fixed, moving = pair.images(grid, voxel_mm)
    lungs = resample(pair.fixed.mask, grid).values > 0.5
    keypoints = find_keypoints(
        fixed, lungs, parameters.foerstner_sigma_mm, parameters.suppression_mm, parameters.keypoints
    )
    keypoints = keypoints[pair.both_have_seen(y, grid.to_points(keypoints))]
    if len(keypoints) == 0:
        return Matches.none()
    step = parameters.search_step
    reach = max(1, round(parameters.search_radius_mm / (step * voxel_mm)))
    space = SearchSpace(reach, step, parameters.patch_side, parameters.patch_stride)
    found = match(fixed, warp(moving, y, grid), np.ascontiguousarray(keypoints), space, parameters)
    matches = Matches(found.fixed, y.map_points(found.moving), found.disagreement_mm)
    return matches.select(pair.moving.has_seen(matches.moving))
