"""A displacement field in two smooth pieces, which slip past each other within a thin seam."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.grid import Grid
from ..geometry.morphology import bounding_box, box_dilated
from ..geometry.resample import interpolated, resample
from ..geometry.sampling import sample_linear
from ..geometry.volume import Volume
from ..runtime import parallel
from .field import DisplacementField
from .jacobian import determinants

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
        gradients = np.empty((len(points), 9), np.float32)
        for entries, chosen in zip(self._gradients, (inside, ~inside), strict=True):
            indices = np.array(entries[0].grid.to_indices(points[chosen]).T, np.float32, order="C")
            gradients[chosen] = np.stack([sample_linear(entry.values, indices) for entry in entries], axis=1)
        return gradients.reshape(-1, 3, 3)

    @cached_property
    def node_jacobians(self) -> Volume:
        def of_piece(entries: list[Volume]) -> np.ndarray:
            matrices = np.reshape([entry.values for entry in entries], (3, 3, *entries[0].grid.shape))
            return interpolated(entries[0].with_values(determinants(matrices)), self.grid).values

        return Volume(np.where(self._takes_after_cavity, *map(of_piece, self._gradients)), self.grid)

    @cached_property
    def _takes_after_cavity(self) -> np.ndarray:
        """So much that no voxel of the cavity is interpolated from a node of the wall."""
        return box_dilated(self.parts == CAVITY) | (self.parts == SEAM)

    @cached_property
    def _gradients(self) -> list[list[Volume]]:
        """The nine entries of ∇y, row by row, for the cavity and for the wall."""
        whole = tuple(slice(0, count) for count in self.grid.shape)
        return [
            self._gradient_within(self.parts == CAVITY, bounding_box(self._takes_after_cavity), _CAVITY_SIGMA_NODES),
            self._gradient_within(self.parts < CAVITY, whole, _WALL_SIGMA_NODES),
        ]

    def _gradient_within(self, piece: np.ndarray, box: tuple[slice, ...], sigma_nodes: float) -> list[Volume]:
        """Differences along the edges that have both ends in the piece, averaged by normalised convolution."""
        part = Volume(piece, self.grid).cropped(box)
        sigma_mm = sigma_nodes * self.grid.spacing.min()
        coarse = Grid.around(part.grid.origin, part.grid.upper, sigma_mm)

        def column(axis: int) -> list[Volume]:
            step = np.eye(3, dtype=int)[axis]
            edges = part.grid.subgrid(step / 2, part.grid.shape - step)
            counts = np.delete(part.values, 0, axis) & np.delete(part.values, -1, axis)
            weight = np.maximum(resample(Volume(counts, edges), coarse, sigma_mm).values, 1e-9) * float(
                edges.spacing[axis]
            )
            rises = (Volume(np.diff(u[box], axis=axis) * counts, edges) for u in self.displacement)
            return [
                Volume(resample(rise, coarse, sigma_mm).values / weight + (row == axis), coarse)
                for row, rise in enumerate(rises)
            ]

        return [entry for row in zip(*parallel.each(column, range(3)), strict=True) for entry in row]
