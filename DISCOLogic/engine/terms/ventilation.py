"""Two terms on the lungs' change of volume, log det ∇y. Neither is in the paper."""

import numpy as np
from scipy.sparse import csr_array

from ...geometry.grid import Grid
from ...geometry.morphology import with_margin
from ...geometry.resample import averaged, resample
from ...geometry.volume import Volume
from ...transform.field import Field
from .cell_gradients import LogJacobian, cell_grid

MASS_TOLERANCE = 0.1  # of log det ∇y
_LEAST_LUNG_IN_CELL = 0.05
_STEP_MM, _PLEURA_MM, _SIGMA_MM = 1.5, 3.0, 5.0
_VESSEL_HU = -400
_DOUBLING_SHARE, _STIFFEST = 0.04, 50.0


class MassPreservation:
    """½ ∫ w s² log(1 + r²/s²), with r = log det ∇y − target. Beyond the tolerance s, a cell pulls ever less.

    `targets` and `weights` have one value for each control cell.
    """

    def __init__(self, controls: Grid, targets: np.ndarray, weights: np.ndarray) -> None:
        cells = weights > 0
        self._log_jacobian = LogJacobian(controls, cells)
        self._targets, self._volumes = (
            part[cells].astype(np.float32) for part in (targets, weights * controls.cell_volume)
        )

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        misses = self._log_jacobian(displacement) - self._targets
        squares = (misses / MASS_TOLERANCE) ** 2
        self._log_jacobian.pull_back(np.float32(weight) * self._volumes * misses / (1 + squares), gradient)
        return weight * MASS_TOLERANCE**2 * float((self._volumes * np.log1p(squares)).sum()) / 2


class JacobianCurvature:
    """½ ∫ w (Δ log det ∇y)² over the cells whose weight w is above 0, with Neumann boundaries at their edge.

    It is of the third order in y. So it damps the ripple around a vessel far more than a defect a few cells wide.
    """

    def __init__(self, controls: Grid, weights: np.ndarray) -> None:
        cells = weights > 0
        self._log_jacobian = LogJacobian(controls, cells)
        self._volumes = (weights[cells] * controls.cell_volume).astype(np.float32)
        self._laplacian = _laplacian(cells, controls.spacing).astype(np.float32)

    def __call__(self, displacement: Field, gradient: Field, weight: float) -> float:
        curvature = self._laplacian @ self._log_jacobian(displacement)
        weighted = np.float32(weight) * self._volumes * curvature
        self._log_jacobian.pull_back(self._laplacian @ weighted, gradient)
        return float((weighted * curvature).sum()) / 2


def _laplacian(cells: np.ndarray, spacing: np.ndarray) -> csr_array:
    """Build the seven-point stencil, in which a cell stands in for any neighbour that it lacks. It is symmetric."""
    count = np.count_nonzero(cells)
    own, numbers = np.arange(count), np.full(np.add(cells.shape, 2), -1)
    inside = np.pad(cells, 1)
    numbers[inside] = own
    neighbours = np.stack([np.roll(numbers, side, axis)[inside] for axis in range(3) for side in (-1, 1)], 1)
    columns = np.column_stack([np.where(neighbours < 0, own[:, None], neighbours), own])
    stencil = np.append(np.repeat(spacing**-2.0, 2), -2 * (spacing**-2.0).sum())
    return csr_array((np.tile(stencil, count), columns.ravel(), 7 * np.arange(count + 1)), shape=(count, count))


def jacobian_curvature_weights(fixed: Volume, lungs: Volume, controls: Grid) -> np.ndarray:
    """Weight each control cell: 0 outside the lungs, 1 in parenchyma, and more with the share of vessel around it.

    A vessel keeps its volume while the lung around it shrinks, so a map that followed its wall would show a defect
    there.
    """
    cells = cell_grid(controls)
    image, mask = fixed.subsampled(_STEP_MM), lungs.subsampled(_STEP_MM)
    vessels = (image.values > _VESSEL_HU) & with_margin(mask.values > 0.5, mask.grid, -_PLEURA_MM)
    share = resample(image.with_values(vessels), cells, _SIGMA_MM).values
    in_lungs = averaged(lungs, cells).values > _LEAST_LUNG_IN_CELL
    return in_lungs * np.minimum(1 + (share / _DOUBLING_SHARE) ** 2, _STIFFEST)
