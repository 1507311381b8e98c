"""Registers a phase from the maps of other phases, which spares it the keypoints and the coarse levels."""

from dataclasses import replace

import numpy as np

from ..parameters import Parameters
from ..scan.pair import ScanPair
from ..transform.field import DisplacementField
from .chest.pipeline import register_chest_from
from .chest.side import Side
from .dense import register_densely, within_pleura
from .images import ImagePyramid
from .keypoints.matching import Matches
from .levels import lung_levels
from .multilevel import LevelHistory
from .piecewise import PiecewiseTransform
from .prealign import Prealignment

_IDENTITY = np.eye(3, 4)
_ITERATION_SHARE = 2 / 3
_COARSEST_VOXEL_MM, _COARSEST_CELL_MM = 20, 100  # the parameters' own limits


def predict_start(neighbour: PiecewiseTransform, anchor: PiecewiseTransform, share: float) -> PiecewiseTransform:
    """Move the neighbour's maps on by a share of the anchor's, on whose grids and with whose surface they come."""

    def field(near: DisplacementField, far: DisplacementField) -> DisplacementField:
        return near.refined(far.grid).plus(far, share)

    def matrix(near: np.ndarray, far: np.ndarray) -> np.ndarray:
        return near + share * (far - _IDENTITY)

    outside = neighbour.outside
    if outside and anchor.outside:
        near, far = outside.wall, anchor.outside.wall
        outside = replace(anchor.outside, wall=Side("wall", field(near.y, far.y), matrix(near.affine, far.affine)))
    cavity, affine = field(neighbour.cavity, anchor.cavity), matrix(neighbour.affine, anchor.affine)
    return PiecewiseTransform(cavity, affine, outside, Matches.none(), [])


def register_from(start: PiecewiseTransform, pair: ScanPair, parameters: Parameters) -> PiecewiseTransform:
    """Register on the finest level, after a correction on the one that is two coarser, which keeps the start's detail.

    A start this near needs no help from the pleura.
    """
    images = ImagePyramid(*pair.lung_images(), parameters)
    fine = within_pleura(parameters).replace(levels=1, iterations=round(_ITERATION_SHARE * parameters.iterations))
    coarse = fine.replace(
        voxel_mm=min(parameters.voxel_factor**2 * (parameters.voxel_mm or images.resolution_mm), _COARSEST_VOXEL_MM),
        control_cells=0,
        control_spacing_mm=min(parameters.control_factor**2 * parameters.control_spacing_mm, _COARSEST_CELL_MM),
        iterations=fine.iterations // 2,
        curvature_reference="deformable",
        mass_weight=0,
        jacobian_curvature_weight=0,
    )

    def registered(y: DisplacementField, level: Parameters) -> tuple[DisplacementField, list[LevelHistory]]:
        return register_densely(images, Prealignment(start.affine, y, []), Matches.none(), level)

    corrected, history = registered(start.cavity, coarse)
    controls = lung_levels(images, coarse)[0].controls
    change = corrected.refined(controls).plus(start.cavity, -1)
    cavity, last = registered(start.cavity.plus(change), fine)
    outside, around_lungs = None, list[LevelHistory]()
    if pair.chests and start.outside:
        cavity, outside, around_lungs = register_chest_from(
            pair.chests, cavity, start.affine, start.cavity, start.outside, fine
        )
    return replace(start, cavity=cavity, outside=outside, history=history + last + around_lungs)
