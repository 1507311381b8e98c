"""The one loop over levels, from coarse to fine (section II-D3). It serves the masks, the lungs and the chest.

A stage brings the data terms of each level. The loop adds the regularisers R and V of equation 11, and minimises.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..geometry.grid import Grid
from ..parameters import Parameters
from ..runtime.notices import warn
from ..transform.field import DisplacementField
from .folding import FoldGuard, unfold
from .lbfgs import STALLED, Minimisation, minimise
from .objective import Objective, SideBySide
from .terms.curvature import Curvature, CurvatureSolver
from .terms.protocol import Term
from .terms.volume_change import VolumeChange

DataTerms = tuple[Term, Sequence[tuple[float, Term]]]
"""The distance D, and the further terms with their weights."""


@dataclass(frozen=True)
class Level:
    controls: Grid
    voxel_mm: float
    """The first step moves no control point further than this."""
    data_terms: Callable[[DisplacementField], DataTerms]
    """Makes the terms for the map that the level starts from."""
    iterations: int
    hessian_shift: float


@dataclass(frozen=True, eq=False)
class Regularisation:
    """The weights α of R and γ of V, and what costs nothing in each."""

    reference: np.ndarray | DisplacementField
    """ŷ, as a 3 × 4 matrix or a field."""
    curvature_weight: float
    volume_weight: float
    collapse_weight: float = 0.0
    neutral_volume_change: float = 1.0

    def reference_on(self, grid: Grid) -> DisplacementField:
        y = self.reference
        return y.refined(grid) if isinstance(y, DisplacementField) else DisplacementField.affine(grid, y)

    def prolong(self, y: DisplacementField, grid: Grid) -> DisplacementField:
        """Put a map on other control points. A deformable reference brings its own detail there."""
        if not isinstance(self.reference, DisplacementField):
            return y.refined(grid)
        return self.reference_on(grid).plus(y.plus(self.reference, -1))


@dataclass(frozen=True)
class LevelHistory:
    """What the optimiser did on one level, as `result.json` records it."""

    stage: str
    """What was being aligned."""
    voxel_mm: float
    control_spacing_mm: float
    energies: list[float]
    evaluations: int
    stopped_by: str

    @classmethod
    def of(cls, stage: str, voxel_mm: float, controls: Grid, found: Minimisation) -> "LevelHistory":
        spacing_mm = round(float(controls.spacing.mean()), 2)
        energies = [float(f"{energy:.7g}") for energy in found.energies]
        return cls(stage, round(float(voxel_mm), 2), spacing_mm, energies, found.evaluations, found.stopped_by)

    def scaled(self, factor: float) -> "LevelHistory":
        voxel_mm, spacing_mm = (round(length * factor, 4) for length in (self.voxel_mm, self.control_spacing_mm))
        return replace(self, voxel_mm=voxel_mm, control_spacing_mm=spacing_mm)


def coarse_to_fine(
    stage: str,
    y: DisplacementField,
    levels: Iterable[Level],
    regularisation: Regularisation,
    parameters: Parameters,
    on_iteration: Callable[[int, int], None] = lambda level, iteration: None,
) -> tuple[DisplacementField, list[LevelHistory]]:
    """Minimise D + αR + γV and the further terms on each level, starting from the map of the one before."""
    alpha, gamma, history = regularisation.curvature_weight, regularisation.volume_weight, []
    for number, level in enumerate(levels):
        grid = level.controls
        y = regularisation.prolong(y, grid)
        y = unfold(y) if gamma else y
        distance, further = level.data_terms(y)
        volume = VolumeChange(grid, regularisation.collapse_weight, regularisation.neutral_volume_change)
        rest = Objective((gamma, volume), (alpha, Curvature(regularisation.reference_on(grid))), *further)
        found = minimise(
            SideBySide(Objective((1.0, distance)), rest, like=y.displacement),
            y.displacement,
            CurvatureSolver(grid, alpha, level.hessian_shift),
            iterations=level.iterations,
            memory=parameters.lbfgs_memory,
            tolerance=parameters.tolerance,
            first_step=level.voxel_mm,
            on_iteration=partial(on_iteration, number),
            guard=FoldGuard(volume) if gamma else None,
        )
        y = DisplacementField(grid, found.position)
        history.append(LevelHistory.of(stage, level.voxel_mm, grid, found))
        del distance, further, volume, rest  # before the next level's are made
    return y, history


def warn_of_stalls(history: list[LevelHistory]) -> None:
    if stalled := [f"the {level.stage} at {level.voxel_mm:g} mm" for level in history if level.stopped_by == STALLED]:
        warn(
            "optimiser_stalled",
            f"The optimiser stalled against tissue that was about to fold, while aligning {' and '.join(stalled)}. So "
            "the alignment may be unfinished. Check the masks, and look for a place where the Jacobian is near 0.",
        )
