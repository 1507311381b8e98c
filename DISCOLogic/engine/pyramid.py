"""The levels of the dense registration, from coarse to fine (section II-D3)."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from ..parameters import Parameters
from .pair import ScanPair

_SMALLEST_CELL_MM = 1.0
_LEAST_VOXELS_A_CELL = 2.5


@dataclass(frozen=True)
class Level:
    voxel_mm: float
    """0 for the scans as they are."""
    samples: Grid
    controls: Grid


def pyramid(pair: ScanPair, parameters: Parameters) -> list[Level]:
    # Neither voxels nor cells go finer than a coarse scan can guide them: they would fit its interpolation.
    least_mm = pair.resolution_mm
    if parameters.control_cells:  # across the whole scan, of which only the lungs' part is optimised
        spacing_mm = np.maximum(np.ptp(pair.fixed.corners, axis=0) / parameters.control_cells, _SMALLEST_CELL_MM)
    else:
        spacing_mm = max(parameters.control_spacing_mm, _LEAST_VOXELS_A_CELL * least_mm)
    cells = pair.cells_of(spacing_mm)
    finest_mm = parameters.voxel_mm or float(pair.fixed.grid.spacing.min())
    levels = []
    for coarseness in reversed(range(parameters.levels)):
        as_they_are = coarseness == 0 and parameters.voxel_mm == 0
        voxel_mm = 0.0 if as_they_are else max(finest_mm * parameters.voxel_factor**coarseness, least_mm)
        controls = pair.control_grid(np.maximum(np.round(cells / parameters.control_factor**coarseness), 2))
        levels.append(Level(voxel_mm, pair.fixed.grid if as_they_are else pair.sample_grid(voxel_mm), controls))
    return levels
