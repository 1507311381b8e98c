"""What the lung's change of density says about its change of volume.

Tissue that keeps its mass has det ∇y = ρ_F / ρ_M(y), where ρ is the height above air in HU. Blood that leaves,
contrast and calibration all bend that law. So it is fitted to a map that was found without it, and gives only detail.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from ..geometry.grid import Grid
from ..geometry.resample import resample
from ..geometry.volume import Volume
from ..norms import AIR_HU
from ..runtime import parallel
from ..transform.field import DisplacementField
from ..transform.warp import warp
from .images import KEPT_MM, ImagePyramid
from .terms.cell_gradients import LogJacobian, cell_grid

_CELL_SIGMA = 0.28  # in cells: the standard deviation of a box
_PARENCHYMA, _VESSEL = 150.0, 600.0  # ρ; voxels count less from the first on, and not at all from the second
_FAINT = 60.0  # ρ; below it, as in a bulla, a ratio is mostly noise
_FIT_SIGMA_MM = 10.0  # at this scale the vessels alone give the change of volume
_OFFSET_SIGMA_MM = 25.0
_DOUBTED, _TRUSTED = 0.7, 0.85  # correlations


def expected_log_jacobians(images: ImagePyramid, y: DisplacementField) -> tuple[np.ndarray, np.ndarray]:
    """Give, for each control cell of y, log det ∇y as the densities have it, and a weight from 0 to 1."""
    cells = cell_grid(y.grid)
    ratios, weights = _log_density_ratios(images, y, cells)
    found = np.zeros(cells.shape)
    found[weights > 0] = LogJacobian(y.grid, weights > 0)(y.displacement)
    return calibrated(ratios, found, weights, cells.spacing)


def calibrated(
    ratios: np.ndarray, found: np.ndarray, weights: np.ndarray, spacing: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the log density `ratios` to the log Jacobians `found`, with one gain and a smooth offset.

    The weights fall to 0 unless the two agree in pattern. They do not in thresholded scans, or without a breath.
    """

    def smoothed(values: np.ndarray, sigma_mm: float) -> np.ndarray:
        total, weight = (
            gaussian_filter(part, sigma_mm / spacing, truncate=3) for part in (values * weights, weights.astype(float))
        )
        return total / np.maximum(weight, 1e-12)

    counted = weights > 0
    if not counted.any():
        return found, weights
    patterns = [smoothed(values, _FIT_SIGMA_MM)[counted] for values in (found, ratios)]
    (of_volume, shared), (_, of_density) = np.cov(patterns, aweights=weights[counted], ddof=0)
    correlation = shared / max(np.sqrt(of_volume * of_density), 1e-8)
    if correlation <= _DOUBTED:
        return found, np.zeros_like(weights)
    scaled = ratios * (of_volume / shared)  # the ratios are the noisier, so they are regressed on the Jacobians
    trust = min((correlation - _DOUBTED) / (_TRUSTED - _DOUBTED), 1.0)
    return scaled + smoothed(found - scaled, _OFFSET_SIGMA_MM), trust * weights


def _log_density_ratios(images: ImagePyramid, y: DisplacementField, cells: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Give log(ρ_F / ρ_M(y)) of each cell's parenchyma, and how much of that the cell holds."""
    grid = images.sample_grid(KEPT_MM)
    fixed_image, moving_image = images.at(grid, KEPT_MM)
    warped, counts = warp(moving_image, y, grid), resample(images.fixed.mask, grid).values
    shared, weighed = images.shared_voxels(y, grid), np.empty((2, *grid.shape), np.float32)

    def weigh(here: slice) -> None:
        fixed, moving = fixed_image.values[here] - AIR_HU, warped.slab(here) - AIR_HU
        density = (fixed + moving) / 2  # of both scans, or the choice of voxels would bias the ratio
        parenchyma = np.clip((_VESSEL - density) / 100, 0, 1) * _PARENCHYMA / np.maximum(density, _PARENCHYMA)
        counts[here] = parenchyma * ((counts[here] > 0.9) & shared[here])
        weighed[0, here], weighed[1, here] = counts[here] * fixed, counts[here] * moving

    parallel.each(weigh, grid.slabs())
    share, *masses = (
        resample(Volume(part, grid), cells, _CELL_SIGMA * cells.spacing).values for part in (counts, *weighed)
    )
    in_fixed, in_moving = (np.maximum(mass / np.maximum(share, 1e-6), 5) for mass in masses)
    product = in_fixed * in_moving
    return np.log(in_fixed / in_moving), np.where(share > 0.02, share * product / (product + _FAINT**2), 0)
