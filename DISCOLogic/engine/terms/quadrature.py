"""On fine levels, an integral is taken over a share of the rows of voxels: not in the paper.

Rows that lie closer than a scan resolves say nearly the same. The rows that count are spread evenly over z and y.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid
from ..objective import Term


@dataclass(frozen=True)
class Rows:
    one_in: int

    @classmethod
    def for_distance(cls, samples: Grid, controls: Grid) -> "Rows":
        return cls._spread(samples, controls, most=2, area_mm2=6.0, rows_a_cell=4)

    @classmethod
    def for_boundary(cls, samples: Grid, controls: Grid) -> "Rows":
        """Masks have no noise to average out."""
        return cls._spread(samples, controls, most=5, area_mm2=12.0, rows_a_cell=3)

    @classmethod
    def _spread(cls, samples: Grid, controls: Grid, most: int, area_mm2: float, rows_a_cell: int) -> "Rows":
        """A row stands for no more than that area, and a control cell keeps at least so many."""
        area_mm2 = min(area_mm2, controls.spacing[:2].prod() / rows_a_cell)
        return cls(int(np.clip(area_mm2 / samples.spacing[:2].prod(), 1, most)))

    def within(self, voxels: np.ndarray) -> np.ndarray:
        z, y = np.ogrid[: voxels.shape[0], : voxels.shape[1]]
        return voxels & ((y + (2 if self.one_in > 3 else 1) * z) % self.one_in == 0)[..., None]

    def of(self, term: Term) -> Term:
        """The whole integral, from a term over these rows."""
        return lambda displacement, gradient, weight: term(displacement, gradient, weight * self.one_in)
