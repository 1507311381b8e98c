"""Both scans on one working grid in the fixed scan's space. Its size follows the lungs, not the scans' resolution."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.grid import Grid
from ...geometry.resample import binned
from ...geometry.sampling import sample_linear, sample_nearest
from ...geometry.volume import Volume
from ...runtime import parallel
from ...scan.scan import Scan
from ...transform.protocol import Transform

_LUNG_VOXELS = 800_000
_MOST_VOXELS = 5_000_000
_FINEST_MM = 1.2
_MARGIN_MM = 4.0


@dataclass(frozen=True, eq=False)
class Overlay:
    """The moving scan's arrays have been warped by the field."""

    grid: Grid
    fixed_hu: np.ndarray
    moving_hu: np.ndarray
    fixed_labels: np.ndarray
    moving_labels: np.ndarray
    jacobian: np.ndarray
    covered: np.ndarray
    """Where both scans have data, but for a lung that was left out."""
    scale: float = 1.0

    @cached_property
    def magnified(self) -> "Overlay":
        """At an adult's size, for which lengths are given."""
        return self if self.scale == 1 else replace(self, grid=self.grid.scaled(1 / self.scale), scale=1.0)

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


def overlay_scans(fixed: Scan, moving: Scan, y: Transform, origins: np.ndarray, scale: float) -> Overlay:
    """Lay both scans on a grid that also covers the `origins`, the fixed places that the moving lungs come from."""
    grid = _working_grid(fixed, origins, scale)
    images = parallel.each(lambda scan: binned(scan.cropped, grid.spacing[0]), (fixed, moving))
    fixed_hu, moving_hu = np.empty((2, *grid.shape), np.float32)
    fixed_labels, moving_labels = np.empty((2, *grid.shape), np.uint8)
    covered = np.empty(grid.shape, bool)

    def fill(here: slice) -> None:
        covered[here] = True
        for scan, image, hu, labels, indices in (
            (fixed, images[0], fixed_hu, fixed_labels, grid.slab(here).indices_in(fixed.lungs.mask.grid)),
            (moving, images[1], moving_hu, moving_labels, y.mapped_indices(grid.slab(here), moving.lungs.mask.grid)),
        ):
            labels[here] = sample_nearest(scan.lungs.mask.values, indices)
            hu[here] = sample_linear(image.values, reindexed(indices, scan.lungs.mask.grid, image.grid))
            covered[here] &= scan.shows(indices)

    parallel.each(fill, grid.slabs())
    images.clear()  # the Jacobian needs the room
    jacobian = y.jacobian_on(grid).computed().values
    return Overlay(grid, fixed_hu, moving_hu, fixed_labels, moving_labels, jacobian, covered, scale)


def reindexed(indices: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """Turn continuous indices (3, ...) in one grid into those in another whose axes point the same way."""
    shape = (3,) + (1,) * (indices.ndim - 1)
    scale = np.divide(source.spacing, target.spacing).astype(np.float32).reshape(shape)
    scaled = indices * scale
    scaled += target.to_indices(source.origin).astype(np.float32).reshape(shape)
    return scaled


def _working_grid(fixed: Scan, origins: np.ndarray, scale: float) -> Grid:
    points = np.concatenate([fixed.lungs.points, origins[fixed.field_of_view.contains(origins)]])
    margin = scale * _MARGIN_MM + max(fixed.lungs.coarse.grid.spacing)
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    spacing = max(
        np.cbrt(1000 * fixed.lungs.ml / _LUNG_VOXELS), np.cbrt((high - low).prod() / _MOST_VOXELS), scale * _FINEST_MM
    )
    return Grid.around(low, high, scale * round(float(spacing) / scale, 2))
