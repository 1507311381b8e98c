"""On fine levels, an integral is taken over every second row of voxels: not in the paper.

Rows that lie closer than a scan resolves say nearly the same.
"""

from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid
from .protocol import Term


@dataclass(frozen=True)
class Rows:
    """All rows, or the black ones of a chessboard over z and y."""

    is_sparse: bool

    @classmethod
    def for_distance(cls, samples: Grid, controls: Grid) -> "Rows":
        return cls._no_further_than(samples, controls, area_mm2=5.0, rows_a_cell=4)

    @classmethod
    def for_boundary(cls, samples: Grid, controls: Grid) -> "Rows":
        """Choose the rows for masks, which have no noise to average out."""
        return cls._no_further_than(samples, controls, area_mm2=12.0, rows_a_cell=3)

    @classmethod
    def _no_further_than(cls, samples: Grid, controls: Grid, area_mm2: float, rows_a_cell: int) -> "Rows":
        """Thin the rows out if each then stands for no more than that area, and a control cell keeps so many."""
        return cls(2 * samples.spacing[:2].prod() <= min(area_mm2, controls.spacing[:2].prod() / rows_a_cell))

    def within(self, voxels: np.ndarray) -> np.ndarray:
        z, y = np.ogrid[: voxels.shape[0], : voxels.shape[1]]
        return voxels & ((y + z) % 2 == 0)[..., None] if self.is_sparse else voxels

    def of(self, term: Term) -> Term:
        """Scale a term over these rows to the whole integral."""
        return (
            (lambda displacement, gradient, weight: term(displacement, gradient, 2 * weight))
            if self.is_sparse
            else term
        )
