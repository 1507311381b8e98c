"""Registers a phase from the maps of other phases, which spares it the keypoints and the coarse levels."""

from dataclasses import replace

import numpy as np

from ...parameters import Parameters
from ...transform.field import DisplacementField
from ..chest.pipeline import follow_chest
from ..chest.scans import ChestPair
from ..chest.side import Side
from ..keypoints.matching import Matches
from ..multilevel import register_densely
from ..pair import ScanPair
from ..pipeline import Pieces
from ..prealign import Prealignment

_IDENTITY = np.eye(3, 4)
_ITERATION_SHARE = 2 / 3
_LARGEST_FACTOR = 4


def predicted(neighbour: Pieces, anchor: Pieces, share: float) -> Pieces:
    """The neighbour's maps, moved on by a share of the anchor's, on whose grids and with whose surface they come."""

    def field(near: DisplacementField, far: DisplacementField) -> DisplacementField:
        return DisplacementField(far.grid, near.refined(far.grid).displacement + np.float32(share) * far.displacement)

    def matrix(near: np.ndarray, far: np.ndarray) -> np.ndarray:
        return near + share * (far - _IDENTITY)

    outside = neighbour.outside
    if outside and anchor.outside:
        near, far = outside.wall, anchor.outside.wall
        outside = replace(anchor.outside, wall=Side("wall", field(near.y, far.y), matrix(near.affine, far.affine)))
    cavity, affine = field(neighbour.cavity, anchor.cavity), matrix(neighbour.affine, anchor.affine)
    return Pieces(cavity, affine, outside, Matches.none(), [], [])


def followed(pair: ScanPair, chests: ChestPair | None, start: Pieces, parameters: Parameters) -> Pieces:
    """On the finest level and the one that is two coarser.

    A start this near needs no help from the wall beyond the pleura, which slides and so holds the lung back.
    """
    two_levels = parameters.replace(
        levels=min(parameters.levels, 2),
        voxel_factor=min(parameters.voxel_factor**2, _LARGEST_FACTOR),
        control_factor=min(parameters.control_factor**2, _LARGEST_FACTOR),
        iterations=round(_ITERATION_SHARE * parameters.iterations),
        distance_margin_mm=min(parameters.distance_margin_mm, 0),
    )
    prealignment = Prealignment(start.affine, start.cavity, [])
    cavity, history = register_densely(pair, prealignment, Matches.none(), two_levels, lambda _: None)
    outside = None
    if chests and start.outside:
        cavity, outside, around = follow_chest(chests, cavity, start.affine, start.cavity, start.outside, parameters)
        history += around
    return replace(start, cavity=cavity, outside=outside, history=history)
