"""A displacement field in two smooth pieces, which slip past each other within a thin seam."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Box
from ..geometry.morphology import bounding_box, box_dilated
from ..geometry.resample import interpolated
from ..geometry.volume import Volume
from ..runtime.once import computed_once
from .field import DisplacementField
from .piece_gradient import PieceGradient

AROUND_BODY, WALL, CAVITY, SEAM = range(4)

_CAVITY_SIGMA_NODES = 1.2  # about 2 mm: as smooth as central differences between the lungs' control points
_WALL_SIGMA_NODES = 3.4


@dataclass(frozen=True, eq=False)
class SlidingField(DisplacementField):
    """It maps points like any other field. But its derivatives are taken within one piece, never across the seam."""

    parts: np.ndarray
    """The label of each node, as uint8. CAVITY is one piece, and WALL with AROUND_BODY is the other."""

    def gradient_at(self, points: np.ndarray) -> np.ndarray:
        inside = Volume(self._takes_after_cavity, self.grid).nearest_at(points)
        gradients = np.empty((len(points), 3, 3), np.float32)
        for piece, chosen in zip(self._pieces, (inside, ~inside), strict=True):
            gradients[chosen] = piece.at(points[chosen])
        return gradients

    @computed_once
    def node_jacobians(self) -> Volume:
        (cavity, wall), box = self._pieces, self._cavity_box
        jacobians = interpolated(wall.determinants(), self.grid)
        inner = interpolated(cavity.determinants(), self.grid.cropped(box))
        np.copyto(jacobians.values[box], inner.values, where=self._takes_after_cavity[box])
        return jacobians

    @computed_once
    def _cavity_box(self) -> Box:
        return bounding_box(self._takes_after_cavity)

    @computed_once
    def _takes_after_cavity(self) -> np.ndarray:
        """So much that no voxel of the cavity is interpolated from a node of the wall."""
        return box_dilated(self.parts == CAVITY) | (self.parts == SEAM)

    @computed_once
    def _pieces(self) -> tuple[PieceGradient, PieceGradient]:
        """The cavity and the wall."""
        whole, node_mm = tuple(slice(0, count) for count in self.grid.shape), self.grid.spacing.min()
        cavity, wall = Volume(self.parts == CAVITY, self.grid), Volume(self.parts < CAVITY, self.grid)
        return (
            PieceGradient(self.displacement, cavity, self._cavity_box, _CAVITY_SIGMA_NODES * node_mm),
            PieceGradient(self.displacement, wall, whole, _WALL_SIGMA_NODES * node_mm),
        )
