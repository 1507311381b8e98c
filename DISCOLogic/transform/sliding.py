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
_DENSE_NODES_PER_SIGMA = 3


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
        sigma_mm = _CAVITY_SIGMA_NODES * self.grid.spacing.min()
        cavity = Volume(self.parts == CAVITY, self.grid)
        return PieceGradient(self.displacement, cavity, self._cavity_box, sigma_mm), self._wall_gradient()

    def _wall_gradient(self) -> PieceGradient:
        """Filter the wall's gradient.

        So wide a window needs only every other node, along the axes on which they lie close.
        """
        sigma_mm = _WALL_SIGMA_NODES * self.grid.spacing.min()
        is_dense = (sigma_mm > _DENSE_NODES_PER_SIGMA * self.grid.spacing) & (np.array(self.grid.shape) > 4)
        z, y, x = some = tuple(slice(0, None, 2 if dense else 1) for dense in is_dense)
        parts = Volume(self.parts, self.grid).cropped(some)
        whole = tuple(slice(0, count) for count in parts.grid.shape)
        displacement = np.ascontiguousarray(self.displacement[:, z, y, x])
        return PieceGradient(displacement, parts.with_values(parts.values < CAVITY), whole, sigma_mm)
