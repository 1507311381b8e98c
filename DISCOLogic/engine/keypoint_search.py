"""The keypoint stage as a whole: from two scans and their pre-alignment to y_KP."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..geometry.morphology import with_margin
from ..geometry.resample import resample
from ..geometry.volume import Volume
from ..parameters import Parameters
from ..runtime.parallel import both
from ..transform.field import DisplacementField
from ..transform.warp import warp
from .images import ImagePyramid
from .keypoints.foerstner import find_keypoints
from .keypoints.high_pass import high_pass
from .keypoints.matching import MaskedImage, Matches, match


@dataclass(frozen=True)
class Keypoints:
    """All of the stage that needs no pre-alignment."""

    voxels: np.ndarray
    fixed: MaskedImage
    moving: Volume

    @classmethod
    def of(cls, images: ImagePyramid, parameters: Parameters) -> "Keypoints | None":
        if not parameters.keypoint_weight:
            return None
        grid = images.fixed.grid.with_spacing(parameters.keypoint_voxel_mm)
        fixed, moving = images.at(grid, parameters.keypoint_voxel_mm)
        lungs = resample(images.fixed.mask, grid).values > 0.5
        fixed, inner = high_pass(fixed, lungs), with_margin(lungs, grid, -parameters.keypoint_depth_mm)
        voxels = find_keypoints(
            fixed, inner, parameters.foerstner_sigma_mm, parameters.suppression_mm, parameters.keypoints
        )
        return cls(voxels, MaskedImage(fixed, lungs), moving)


def find_matches(
    images: ImagePyramid,
    keypoints: Keypoints | None,
    y: DisplacementField,
    parameters: Parameters,
    advance: Callable[[float], None],
) -> Matches:
    """Search in the moving scan as y pre-aligns it: the target of keypoint k is y(k + d)."""
    if not keypoints:
        return Matches.none()
    grid = keypoints.fixed.image.grid
    voxels = np.ascontiguousarray(keypoints.voxels[images.in_both_fields_of_view(y, grid.to_points(keypoints.voxels))])
    if len(voxels) == 0:
        return Matches.none()
    moving, lungs = both(
        warp(keypoints.moving, y, grid).computed, lambda: warp(images.moving.mask, y, grid).computed().values > 0.5
    )
    advance(0.2)
    found = match(keypoints.fixed, MaskedImage(high_pass(moving, lungs), lungs), voxels, parameters, advance)
    matches = Matches(found.fixed, y.map_points(found.moving), found.disagreement_mm)
    return matches.select(images.moving.in_field_of_view(matches.moving))
