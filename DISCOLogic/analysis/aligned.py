"""Both scans on one working grid in the fixed scan's space. Its size follows the lungs, not the scans' resolution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import parallel
from ..geometry.displacement import DisplacementField
from ..geometry.sampling import sample_linear, sample_nearest
from ..geometry.voxels import VoxelGrid
from .lungs import Lungs
from .volume import Volume, grid_between, within

_LUNG_VOXELS = 800_000
_MOST_VOXELS = 5_000_000
_FINEST_MM = 1.2
_MARGIN_MM = 4.0


@dataclass(frozen=True, eq=False)
class AlignedPair:
    """The moving scan's arrays have been carried across the field."""

    grid: VoxelGrid
    fixed_hu: np.ndarray
    moving_hu: np.ndarray
    fixed_labels: np.ndarray
    moving_labels: np.ndarray
    jacobian: np.ndarray
    covered: np.ndarray
    """Where both scans have data."""

    @property
    def spacing_mm(self) -> float:
        return self.grid.spacing[0]

    @cached_property
    def lung(self) -> np.ndarray:
        """The fixed lungs, as far as the moving scan shows them too."""
        return (self.fixed_labels > 0) & self.covered

    @cached_property
    def shared_lung(self) -> np.ndarray:
        """What both masks call lung."""
        return self.lung & (self.moving_labels > 0)

    def volume(self, array: np.ndarray) -> Volume:
        return Volume(array, self.grid)


def align_on_working_grid(fixed: Lungs, moving: Lungs, field: DisplacementField) -> AlignedPair:
    grid = _working_grid(fixed, moving, field)
    fixed_scan, moving_scan = parallel.each(lambda lungs: lungs.scan.binned(grid.spacing[0]), (fixed, moving))
    fixed_hu, moving_hu = np.empty((2, *grid.shape), np.float32)
    fixed_labels, moving_labels = np.empty((2, *grid.shape), np.uint8)
    covered = np.empty(grid.shape, bool)

    def fill(slab: tuple[int, int]) -> None:
        here = slice(*slab)
        covered[here] = True
        for lungs, scan, hu, labels, indices in (
            (fixed, fixed_scan, fixed_hu, fixed_labels, grid.indices_in(fixed.mask.grid, *slab)),
            (moving, moving_scan, moving_hu, moving_labels, field.moving_indices(grid, *slab, moving.mask.grid)),
        ):
            labels[here] = sample_nearest(lungs.mask.array, indices)
            hu[here] = sample_linear(scan.array, reindexed(indices, lungs.mask.grid, scan.grid))
            covered[here] &= within(reindexed(indices, lungs.mask.grid, lungs.whole_scan.grid), lungs.whole_scan.grid)

    parallel.each(fill, grid.slabs())
    return AlignedPair(grid, fixed_hu, moving_hu, fixed_labels, moving_labels, field.jacobian_on(grid).array(), covered)


def reindexed(indices: np.ndarray, source: VoxelGrid, target: VoxelGrid) -> np.ndarray:
    """Continuous indices (3, ...) in one grid, as indices in another whose axes point the same way."""
    shape = (3,) + (1,) * (indices.ndim - 1)
    scale = np.divide(source.spacing, target.spacing).astype(np.float32).reshape(shape)
    return indices * scale + target.indices_at(np.array([source.origin])).astype(np.float32).reshape(shape)


def _working_grid(fixed: Lungs, moving: Lungs, field: DisplacementField) -> VoxelGrid:
    """Covers the fixed lungs and the places that the moving lungs come from."""
    arrivals = field.to_fixed(moving.outline.points()[::7])
    points = np.concatenate([fixed.outline.points(), arrivals[fixed.whole_scan.grid.contains(arrivals)]])
    margin = _MARGIN_MM + max(fixed.outline.grid.spacing)
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    spacing = max(np.cbrt(1000 * fixed.ml / _LUNG_VOXELS), np.cbrt((high - low).prod() / _MOST_VOXELS), _FINEST_MM)
    return grid_between(low, high, round(float(spacing), 2))
