"""What the two sides of the sliding surface share: equation 11 without B and K, but with terms of their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...geometry.grid import Grid
from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...parameters import Parameters
from ...transform.field import DisplacementField
from ..multilevel import DataTerms, Level, LevelHistory, Regularisation, coarse_to_fine
from ..terms.correlation import LocalCorrelation
from ..terms.protocol import Term
from .levels import ChestLevel


@dataclass(frozen=True, eq=False)
class Side:
    """The map of the "wall" or of the "organs", after the levels in its history."""

    name: str
    y: DisplacementField
    affine: np.ndarray
    """The curvature term measures the departure from this 3 × 4 matrix."""
    neutral_volume_change: float = 1.0
    history: tuple[LevelHistory, ...] = ()

    def register(
        self,
        levels: Sequence[ChestLevel],
        box: Grid | None,
        data_terms: Callable[[ChestLevel, DisplacementField], DataTerms],
        parameters: Parameters,
    ) -> "Side":
        """Register this side on further levels. Its control points cover the `box`, or else the fixed image."""

        def level(each: ChestLevel) -> Level:
            controls = each.control_grid(box or each.fixed.grid)
            return Level(controls, each.voxel_mm, partial(data_terms, each), each.iterations, parameters.hessian_shift)

        gamma = parameters.wall_volume_weight if self.name == "wall" else parameters.organ_volume_weight
        regularisation = Regularisation(
            self.affine,
            parameters.chest_curvature_weight,
            gamma,
            parameters.collapse_weight,
            self.neutral_volume_change,
        )
        y, history = coarse_to_fine(self.name, self.y, map(level, levels), regularisation, parameters)
        return replace(self, y=y, history=(*self.history, *history))


def distance(level: ChestLevel, voxels: Volume, y: DisplacementField, parameters: Parameters) -> Term:
    """Make D for one side's `voxels` in the level's fixed image, as far as both scans show them."""
    fixed, counted = resample(level.fixed, voxels.grid), voxels.values & level.in_view(voxels.grid, y)
    window_mm = parameters.chest_window_voxels * level.voxel_mm
    return LocalCorrelation(fixed, level.moving, counted, y.grid, window_mm, parameters.chest_noise_hu)
