"""The levels on which two whole chests are registered."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...geometry.field_of_view import FieldOfView
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box, eroded
from ...geometry.resample import averaged
from ...geometry.volume import Volume
from ...parameters import Parameters
from ...runtime import parallel
from ...scan.images import ChestImage
from ...transform.field import DisplacementField
from ...transform.warp import in_both_scans

_LEVEL_FACTOR = 1.8
_ITERATION_SHARES = (0.4, 0.6, 1.0)  # from fine to coarse: the finer a level, the nearer it starts to its minimum
_AMPLE_CELL_VOXELS = 5


@dataclass(frozen=True, eq=False)
class ChestLevel:
    fixed: Volume
    moving: Volume
    voxel_mm: float
    control_spacing_mm: float
    iterations: int
    fields_of_view: tuple[FieldOfView, FieldOfView]

    def in_view(self, grid: Grid, y: DisplacementField) -> np.ndarray:
        """Mark the voxels that both scans show, but for the outermost, into which the padding is blurred."""
        return eroded(in_both_scans(grid, y, *self.fields_of_view), 1)

    def control_grid(self, box: Grid) -> Grid:
        return Grid.of_cells(box.origin, box.upper, np.maximum(np.round(box.extent / self.control_spacing_mm), 2))


def chest_levels(chests: Sequence[ChestImage], parameters: Parameters) -> list[ChestLevel]:
    """Make the levels, from coarse to fine. The fixed image is cropped to the body."""
    fixed, moving = chests
    body = fixed.anatomy.body
    corners = body.cropped(bounding_box(body.values, 2)).grid.corners()
    images = [fixed.image.cropped(fixed.image.grid.box_around(corners)), moving.image]
    views = fixed.field_of_view, moving.field_of_view
    resolution_mm = max(float(np.median(image.grid.spacing)) for image in images)
    voxel_mm = max(parameters.chest_voxel_mm * fixed.anatomy.scale, resolution_mm)
    # Cells grow with the voxels of a coarse scan, but asking for finer voxels must not make them larger.
    cell_voxels = min(parameters.chest_control_spacing_mm / parameters.chest_voxel_mm, _AMPLE_CELL_VOXELS)
    cell_voxels = max(cell_voxels, parameters.chest_control_spacing_mm * fixed.anatomy.scale / voxel_mm)
    levels = []
    for share in _ITERATION_SHARES:
        images = parallel.each(partial(_no_finer_than, voxel_mm), images)
        iterations = math.ceil(share * parameters.iterations)
        levels.append(ChestLevel(images[0], images[1], voxel_mm, cell_voxels * voxel_mm, iterations, views))
        voxel_mm *= _LEVEL_FACTOR
    return levels[::-1]


def _no_finer_than(voxel_mm: float, image: Volume) -> Volume:
    return averaged(image, image.grid.with_spacing(np.maximum(image.grid.spacing, voxel_mm)))
