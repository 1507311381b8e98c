"""The target registration error (TRE) at the user's landmarks, which never influence the registration."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from ..transform.protocol import Transform


@dataclass(frozen=True, eq=False)
class TargetRegistrationErrors:
    """Distances in mm, one for each pair."""

    before: np.ndarray
    after: np.ndarray
    snapped: np.ndarray
    """After moving each mapped point to the nearest voxel centre of the moving scan, as DIR-Lab's figures do."""

    def record(self) -> dict[str, float]:
        figures = {
            "before_mm": self.before.mean(),
            "mean_mm": self.after.mean(),
            "sd_mm": self.after.std(),
            "median_mm": np.median(self.after),
            "p95_mm": np.percentile(self.after, 95),
            "max_mm": self.after.max(),
            "snapped_mean_mm": self.snapped.mean(),
            "snapped_sd_mm": self.snapped.std(),
        }
        return {"count": len(self.after), **{name: round(float(value), 5) for name, value in figures.items()}}


def measure_tre(
    y: Transform, fixed_points: np.ndarray, moving_points: np.ndarray, moving_grid: Grid
) -> TargetRegistrationErrors:
    mapped = y.map_points(fixed_points)
    snapped = moving_grid.to_points(np.floor(moving_grid.to_indices(mapped) + 0.5))
    return TargetRegistrationErrors(*np.linalg.norm(np.array([fixed_points, mapped, snapped]) - moving_points, axis=2))
