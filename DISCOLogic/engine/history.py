"""What the optimiser did on one level, as `result.json` records it."""

from dataclasses import dataclass, replace

from ..geometry.grid import Grid
from ..runtime.notices import warn
from .lbfgs import STALLED, Minimisation


@dataclass(frozen=True)
class LevelHistory:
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


def warn_of_stalls(history: list[LevelHistory]) -> None:
    if stalled := [f"the {level.stage} at {level.voxel_mm:g} mm" for level in history if level.stopped_by == STALLED]:
        warn(
            "optimiser_stalled",
            f"The optimiser stalled against tissue that was about to fold, while aligning {' and '.join(stalled)}. So "
            "the alignment may be unfinished. Check the masks, and look for a place where the Jacobian is near 0.",
        )
