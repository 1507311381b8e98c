"""The part of a scan's grid that was scanned."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..runtime.parallel import kernel
from .distance import extrapolate_nearest
from .grid import Grid
from .morphology import contact, eroded
from .volume import Volume

_BEYOND_ANY_ROW = np.float32(2**30)
_CUT_AREA_MM2 = 600.0  # so much lung at the edge of the field of view is a cut, not a tip or the trachea


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """A mask that is stored as one span of voxels in each row. All else, and all beyond the grid, is unknown."""

    grid: Grid
    spans: np.ndarray
    """(z, y, 2) as int32: the first scanned voxel of each row, and the one after its last."""

    @classmethod
    def whole(cls, grid: Grid) -> "FieldOfView":
        return cls(grid, np.full((*grid.shape[:2], 2), (0, grid.shape[2]), np.int32))

    @cached_property
    def is_padded(self) -> bool:
        return bool((self.spans != (0, self.grid.shape[2])).any())

    @cached_property
    def z_range_mm(self) -> tuple[float, float]:
        """The lowest and the highest z of a scanned voxel's centre."""
        rows = np.argwhere(self.spans[..., 1] > self.spans[..., 0])
        ends = self.spans[tuple(rows.T)] - (0, 1)
        z = self.grid.to_points(np.concatenate([np.column_stack([rows, end]) for end in ends.T]))[:, 0]
        return float(z.min()), float(z.max())

    def scaled(self, factor: float) -> "FieldOfView":
        return replace(self, grid=self.grid.scaled(factor))

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.contains_indices(np.moveaxis(self.grid.to_indices(points), -1, 0), self.grid)

    def contains_indices(self, indices: np.ndarray, grid: Grid) -> np.ndarray:
        """Tell which of some continuous indices (3, ...) in any grid were scanned."""
        matrix = np.column_stack([np.linalg.solve(self.grid.steps, grid.steps), self.grid.to_indices(grid.origin)])
        flat = np.ascontiguousarray(indices, np.float32).reshape(3, -1)
        inside = np.empty(flat.shape[1], bool)
        _in_spans(flat, matrix.astype(np.float32), self.spans, inside)
        return inside.reshape(indices.shape[1:])

    def on(self, grid: Grid) -> np.ndarray:
        """Mark which voxels of any grid were scanned."""
        indices = grid.axis_indices_in(self.grid)
        if indices is None:
            return np.concatenate([self.contains_indices(grid.slab(z).indices_in(grid), grid) for z in grid.slabs()])
        z, y, x = (
            np.floor(along.astype(np.float32) + 0.5).clip(-1, count).astype(np.int16)
            for along, count in zip(indices, self.grid.shape, strict=True)
        )
        depth, height = self.spans.shape[:2]
        spans = self.spans.take(z, axis=0, mode="clip").take(y, axis=1, mode="clip")
        spans[(z < 0) | (z >= depth)] = spans[:, (y < 0) | (y >= height)] = 0
        inside = np.empty(grid.shape, bool)
        _mark_spans(spans.reshape(-1, 2), x, inside.reshape(-1, len(x)))
        return inside

    def shows_all(self, mask: Volume) -> bool:
        """Tell whether every marked voxel was scanned, for a mask on the scan's own voxels or on a box of them."""
        if not self.is_padded:
            return True
        mask = mask.reoriented(self.grid.direction)
        z, y, x = (np.rint(along).astype(np.int32) for along in mask.grid.axis_indices_in(self.grid) or ())
        spans = self.spans[np.ix_(z, y)]
        is_cut = (spans[..., 0] > x[0]) | (spans[..., 1] <= x[-1])
        rows, scanned = mask.values[is_cut], np.empty((np.count_nonzero(is_cut), len(x)), bool)
        _mark_spans(spans[is_cut], x.astype(np.int16), scanned)
        return not ((rows > 0) > scanned).any()

    def unmixed_on(self, grid: Grid) -> np.ndarray:
        """Mark which voxels of a coarser grid are averages of scanned ones alone."""
        return eroded(self.on(grid), 1)

    def cuts(self, mask: Volume) -> bool:
        """Tell whether an adult's lungs end at the edge of the field of view. A coarse mask will do."""
        around = mask.grid.subgrid((-1, -1, -1), np.add(mask.grid.shape, 2))
        scanned = self.on(around)
        return (
            contact(np.pad(mask.values > 0.5, 1) & scanned, ~scanned) * mask.grid.cell_volume ** (2 / 3) > _CUT_AREA_MM2
        )

    def extrapolate_nearest(self, *volumes: Volume, is_averaged: bool = False) -> list[Volume]:
        """Fill the padding of volumes on one grid from the nearest voxel that was scanned.

        Smoothing and interpolation then meet no false edge, just as at the faces of a scan. In volumes that were
        averaged onto a coarser grid, the voxels beside the padding are mixed with it, and are replaced too.
        """
        grid = volumes[0].grid
        if not self.is_padded:
            return list(volumes)
        scanned = self.unmixed_on(grid) if is_averaged else self.on(grid)
        if scanned.all() or not scanned.any():
            return list(volumes)
        return [extrapolate_nearest(volume, scanned) for volume in volumes]


@kernel
def _mark_spans(spans: np.ndarray, columns: np.ndarray, inside: np.ndarray) -> None:
    for row in range(len(spans)):
        start, stop = spans[row, 0], spans[row, 1]
        for x in range(len(columns)):
            inside[row, x] = (start <= columns[x]) & (columns[x] < stop)


@kernel
def _in_spans(indices: np.ndarray, matrix: np.ndarray, spans: np.ndarray, inside: np.ndarray) -> None:
    """Mark the points that lie in a span.

    A block's places are worked out first, as that loop is vectorised and the loads are not.
    """
    half, zero, depth, height = np.float32(0.5), np.float32(0), np.float32(spans.shape[0]), np.float32(spans.shape[1])
    rows, columns, ends = np.empty(1024, np.uint32), np.empty(1024, np.int32), spans.reshape(-1, 2)
    for first in range(0, len(inside), len(rows)):
        block, ks, js, is_ = (
            inside[first : first + len(rows)],
            indices[0, first:],
            indices[1, first:],
            indices[2, first:],
        )
        for n in range(len(block)):
            k, j, i = ks[n], js[n], is_[n]
            z = matrix[0, 0] * k + matrix[0, 1] * j + matrix[0, 2] * i + matrix[0, 3] + half
            y = matrix[1, 0] * k + matrix[1, 1] * j + matrix[1, 2] * i + matrix[1, 3] + half
            x = matrix[2, 0] * k + matrix[2, 1] * j + matrix[2, 2] * i + matrix[2, 3] + half
            on_grid = (z >= zero) & (z < depth) & (y >= zero) & (y < height) & (x >= zero) & (x < _BEYOND_ANY_ROW)
            rows[n] = np.int32(z) * spans.shape[1] + np.int32(y) if on_grid else 0
            columns[n] = np.int32(x) if on_grid else -1
        for n in range(len(block)):
            block[n] = (ends[rows[n], 0] <= columns[n]) & (columns[n] < ends[rows[n], 1])
