"""Where the Jacobian is held smoother: around thick vessels.

A vessel keeps its volume while the lung around it shrinks. A map that follows its wall would show a defect there.
"""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.morphology import with_margin
from ...geometry.resample import averaged, resample
from ...geometry.volume import Volume
from .log_jacobian import cell_grid

_LEAST_LUNG_IN_CELL = 0.05
_STEP_MM, _PLEURA_MM, _SIGMA_MM = 1.5, 3.0, 5.0
_VESSEL_HU = -400
_DOUBLING_SHARE, _STIFFEST = 0.04, 50.0


def jacobian_curvature_weights(fixed: Volume, lungs: Volume, controls: Grid) -> np.ndarray:
    """For each control cell: 0 outside the lungs, 1 in parenchyma, and more with the share of vessel around it."""
    cells = cell_grid(controls)
    image, mask = fixed.subsampled(_STEP_MM), lungs.subsampled(_STEP_MM)
    vessels = (image.values > _VESSEL_HU) & with_margin(mask.values > 0.5, mask.grid, -_PLEURA_MM)
    share = resample(image.with_values(vessels), cells, _SIGMA_MM).values
    in_lungs = averaged(lungs, cells).values > _LEAST_LUNG_IN_CELL
    return in_lungs * np.minimum(1 + (share / _DOUBLING_SHARE) ** 2, _STIFFEST)
