"""The organs: what lies inside the sliding surface beside the lungs, and moves with them."""

from collections.abc import Sequence

import numpy as np

from ...geometry.morphology import bounding_box
from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...norms import TEXTURED_LUNG_HU
from ...parameters import Parameters
from ...scan.anatomy.anatomy import Anatomy
from ...transform.field import DisplacementField
from ..folding import unfold
from ..multilevel import DataTerms
from ..terms.keypoint_penalty import KeypointPenalty
from .levels import ChestLevel
from .side import Side, distance
from .surface import Surface

_AERATED_BLUR_MM = 2.5
_LEAST_LUNG_SHARE = 0.1
_MARGIN_VOXELS = 5


class Organs:
    """Their map covers the whole cavity, and is tied to the lungs' own wherever there is aerated lung."""

    def __init__(
        self,
        fixed: Volume,
        anatomy: Anatomy,
        lungs: DisplacementField,
        lungs_affine: np.ndarray,
        wall_affine: np.ndarray,
        parameters: Parameters,
        start: DisplacementField | None = None,
    ) -> None:
        cavity = anatomy.depth_mm.cropped(bounding_box(anatomy.depth_mm.values > 0, _MARGIN_VOXELS))
        self._lungs, self._parameters = lungs.covering(cavity.grid.corners()), parameters
        # The lungs' registration sees no texture in a tumour or a consolidation, so those count as organs.
        in_mask = resample(anatomy.lungs, fixed.grid).values > 0.5
        self._aerated = fixed.with_values(in_mask & (fixed.values < TEXTURED_LUNG_HU))
        self._lung_share = resample(self._aerated, self._lungs.grid, _AERATED_BLUR_MM * anatomy.scale)
        # Organs keep their volume within a rigid wall. In a stretched copy of a scan they are stretched like the wall.
        self.side = Side("organs", start or self._lungs, lungs_affine, float(np.linalg.det(wall_affine[:, :3])))

    def fit(self, levels: Sequence[ChestLevel], surface: Surface, wall: DisplacementField) -> None:
        lungs, parameters = self._lungs, self._parameters
        anchors = Volume(self._lung_share.values > 0.5, lungs.grid).points()
        targets, anchor_weight = lungs.map_points(anchors), parameters.anchor_weight * lungs.grid.cell_volume

        def data_terms(level: ChestLevel, y: DisplacementField) -> DataTerms:
            grid = level.fixed.cropped(level.fixed.grid.box_around(lungs.grid.corners(0))).grid
            depth, aerated = (resample(part, grid).values for part in (surface.anatomy.depth_mm, self._aerated))
            return distance(level, Volume((depth > level.voxel_mm) & (aerated < 0.99), grid), y, parameters), [
                surface.contact(y, wall, parameters.contact_weight, at_lungs_only=False),
                (anchor_weight, KeypointPenalty(y.grid, anchors, targets)),
            ]

        self.side = self.side.register(levels, lungs.grid, data_terms, parameters)

    def with_lungs(self) -> DisplacementField:
        """Give the cavity's map, on the lungs' control points. In the lungs it is the lungs' own."""
        grid, organs = self._lungs.grid, self.side.y.refined(self._lungs.grid).displacement
        share = np.minimum(self._lung_share.values / _LEAST_LUNG_SHARE, 1)
        return unfold(DisplacementField(grid, organs + share * (self._lungs.displacement - organs)))
