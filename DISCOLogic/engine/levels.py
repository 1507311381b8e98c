"""The levels of the dense registration, from coarse to fine (section II-D3)."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from ..parameters import Parameters
from .images import ImagePyramid, image_grid

_SMALLEST_CELL_MM = 1.0
_LEAST_VOXELS_A_CELL = 2.5
_SIGMA_PER_COARSE_VOXEL = 0.7


@dataclass(frozen=True)
class LungLevel:
    """The grids of one level."""

    voxel_mm: float
    """0 for the scans as they are."""
    fixed_voxels: Grid
    """The grid of the fixed image, which is interpolated linearly at the `samples`."""
    samples: Grid
    controls: Grid
    smoothing_mm: float


def lung_levels(images: ImagePyramid, parameters: Parameters) -> list[LungLevel]:
    # Neither voxels nor cells go finer than a coarse scan can guide them: they would fit its interpolation.
    least_mm = images.resolution_mm
    if parameters.control_cells:  # across the whole scan, of which only the lungs' part is optimised
        spacing_mm = np.maximum(np.ptp(images.fixed.corners, axis=0) / parameters.control_cells, _SMALLEST_CELL_MM)
    else:
        spacing_mm = max(parameters.control_spacing_mm, _LEAST_VOXELS_A_CELL * least_mm)
    cells = images.cells_of(spacing_mm)
    finest_mm = parameters.voxel_mm or float(images.fixed.grid.spacing.min())
    levels = []
    for coarseness in reversed(range(parameters.levels)):
        as_they_are = coarseness == 0 and parameters.voxel_mm == 0
        voxel_mm = 0.0 if as_they_are else max(finest_mm * parameters.voxel_factor**coarseness, least_mm)
        controls = images.control_grid(np.maximum(np.round(cells / parameters.control_factor**coarseness), 2))
        samples = fixed_voxels = images.fixed.grid if as_they_are else images.sample_grid(voxel_mm)
        smoothing_mm = parameters.smoothing_mm
        if parameters.even_sampling and not as_they_are:
            # On its own slices the fixed scan alone would escape interpolation, and the two directions would differ.
            fixed_voxels = image_grid(images.fixed.grid, voxel_mm)
            samples = images.fixed.grid.with_spacing(float(np.cbrt(samples.cell_volume)))
            # Voxels coarser than wanted alias the vessels, which then pull towards whole voxels.
            excess = max(least_mm**2 - (finest_mm * parameters.voxel_factor**coarseness) ** 2, 0)
            smoothing_mm = float(np.hypot(smoothing_mm, _SIGMA_PER_COARSE_VOXEL * np.sqrt(excess)))
        levels.append(LungLevel(voxel_mm, fixed_voxels, samples, controls, smoothing_mm))
    return levels
