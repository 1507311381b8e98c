"""What the two sides of the sliding surface share: equation 11 without B and K, but with terms of their own."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...parameters import Parameters
from ...transform.field import DisplacementField
from ..history import LevelHistory
from ..lbfgs import minimise
from ..objective import Objective
from ..terms.correlation import LocalCorrelation
from ..terms.curvature import Curvature, CurvatureSolver
from ..terms.protocol import Term
from ..terms.volume_change import VolumeChange
from .levels import ChestLevel

_NOISE_HU, _WINDOW_VOXELS = 15.0, 2.5
_CURVATURE_WEIGHT = 50.0
_VOLUME_WEIGHT = {"wall": 3e-4, "organs": 1e-3}


@dataclass(frozen=True, eq=False)
class Side:
    """The map of one side, after the levels in its history."""

    name: str
    y: DisplacementField
    affine: np.ndarray
    """The curvature term measures the departure from this 3 × 4 matrix."""
    neutral_volume_change: float = 1.0
    history: tuple[LevelHistory, ...] = ()

    def minimised(
        self,
        level: ChestLevel,
        voxels: Volume,
        start: DisplacementField,
        parameters: Parameters,
        *terms: tuple[float, Term],
    ) -> "Side":
        """`voxels` are those of the level's fixed image, or of a box of it, that belong to this side."""
        grid = start.grid
        objective = Objective(
            (_VOLUME_WEIGHT[self.name], VolumeChange(grid, parameters.collapse_weight, self.neutral_volume_change)),
            (1.0, distance(level, voxels.with_values(voxels.values & level.in_view(voxels.grid, start)), start)),
            (_CURVATURE_WEIGHT, Curvature(DisplacementField.affine(grid, self.affine))),
            *terms,
        )
        found = minimise(
            objective,
            start.displacement,
            CurvatureSolver(grid, _CURVATURE_WEIGHT, parameters.hessian_shift),
            iterations=level.iterations,
            memory=parameters.lbfgs_memory,
            tolerance=parameters.tolerance,
            first_step=level.voxel_mm,
        )
        history = (*self.history, LevelHistory.of(self.name, level.voxel_mm, grid, found))
        return replace(self, y=DisplacementField(grid, found.position), history=history)


def distance(level: ChestLevel, voxels: Volume, y: DisplacementField) -> Term:
    fixed = resample(level.fixed, voxels.grid)
    return LocalCorrelation(fixed, level.moving, voxels.values, y.grid, _WINDOW_VOXELS * level.voxel_mm, _NOISE_HU)
