"""A displacement field in two smooth pieces, which slip past each other within a thin seam."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Box, Grid
from ..geometry.morphology import bounding_box, box_dilated, neighbours
from ..geometry.resample import interpolated, resample
from ..geometry.sampling import sample_linear
from ..geometry.volume import LazyVolume, Volume
from ..runtime import parallel
from ..runtime.once import computed_once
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

    @computed_once
    def node_jacobians(self) -> Volume:
        def of_piece(entries: list[Volume], grid: Grid) -> np.ndarray:
            def slab(slices: slice) -> np.ndarray:
                return determinants([[entry.values[slices] for entry in entries[row : row + 3]] for row in (0, 3, 6)])

            return interpolated(LazyVolume(entries[0].grid, np.float32, slab).computed(), grid).values

        cavity, wall = self._gradients
        values, box = of_piece(wall, self.grid), self._cavity_box
        np.copyto(values[box], of_piece(cavity, self.grid.cropped(box)), where=self._takes_after_cavity[box])
        return Volume(values, self.grid)

    @computed_once
    def _cavity_box(self) -> Box:
        return bounding_box(self._takes_after_cavity)

    @computed_once
    def _takes_after_cavity(self) -> np.ndarray:
        """So much that no voxel of the cavity is interpolated from a node of the wall."""
        return box_dilated(self.parts == CAVITY) | (self.parts == SEAM)

    @computed_once
    def _gradients(self) -> list[list[Volume]]:
        """The nine entries of ∇y, row by row, for the cavity and for the wall."""
        whole = tuple(slice(0, count) for count in self.grid.shape)
        return [
            self._gradient_within(self.parts == CAVITY, self._cavity_box, _CAVITY_SIGMA_NODES),
            self._gradient_within(self.parts < CAVITY, whole, _WALL_SIGMA_NODES),
        ]

    def _gradient_within(self, piece: np.ndarray, box: Box, sigma_nodes: float) -> list[Volume]:
        """Differences along the edges that have both ends in the piece, averaged by normalised convolution."""
        part = Volume(piece, self.grid).cropped(box)
        sigma_mm = sigma_nodes * self.grid.spacing.min()
        coarse = Grid.around(part.grid.origin, part.grid.upper, sigma_mm)

        def column(axis: int) -> list[Volume]:
            step = np.eye(3, dtype=int)[axis]
            edges = part.grid.subgrid(step / 2, part.grid.shape - step)
            tails, heads = next(neighbours([axis]))
            counts = part.values[tails] & part.values[heads]
            lengths = resample(Volume(counts, edges), coarse, sigma_mm).values
            np.maximum(lengths, 1e-9, out=lengths)
            lengths *= float(edges.spacing[axis])
            entries, rises = [], np.empty(edges.shape, np.float32)
            for row, u in enumerate(self.displacement):
                for z in edges.slabs():
                    np.subtract(u[box][heads][z], u[box][tails][z], out=rises[z])
                    rises[z] *= counts[z]
                entries.append(resample(Volume(rises, edges), coarse, sigma_mm))
                np.divide(entries[row].values, lengths, out=entries[row].values)
            np.add(entries[axis].values, 1, out=entries[axis].values)
            return entries

        return [entry for row in zip(*parallel.each(column, range(3)), strict=True) for entry in row]
