"""The pre-alignment ŷ of the lung masks (section II-A): centres of gravity, affine, then deformable."""

from dataclasses import dataclass
from functools import partial
from itertools import starmap

import numpy as np
from scipy.optimize import minimize

from ..geometry.resample import resample
from ..geometry.volume import Volume
from ..parameters import Parameters
from ..transform.field import DisplacementField
from .images import ImagePyramid
from .multilevel import DataTerms, Level, LevelHistory, Regularisation, coarse_to_fine
from .terms.boundary import Boundary

_COARSEST_VOXELS = 24  # along the longest side
_AFFINE_ROUNDS_WITH_CUTS = 4
_LEVELS = ((8, 32), (16, 64))  # control cells and voxels along the longest side
_ITERATIONS, _SHIFT = 30, 1e-4  # τ is for each mm³ of a cell


@dataclass(frozen=True)
class Prealignment:
    affine: np.ndarray
    """The 3 × 4 matrix (A | b)."""
    deformable: DisplacementField
    history: list[LevelHistory]


def prealign(images: ImagePyramid, parameters: Parameters) -> Prealignment:
    """Align the lung masks, which needs no grey values and so cannot be misled by them."""
    longest = float(images.control_grid(1).extent.max())
    finest_mm = longest / _LEVELS[-1][1]
    finest = images.masks(images.sample_grid(finest_mm), finest_mm)

    def masks(voxels: int) -> tuple[Volume, Volume]:
        voxel_mm = longest / voxels
        sigma = 0.5 * np.sqrt(voxel_mm**2 - finest_mm**2)
        fixed, moving = (resample(mask, mask.grid.with_spacing(voxel_mm), sigma) for mask in finest)
        return fixed, moving

    coarsest = masks(_COARSEST_VOXELS)
    affine = np.column_stack([np.eye(3), _centre_of_gravity(finest[1]) - _centre_of_gravity(finest[0])])
    for _ in range(_AFFINE_ROUNDS_WITH_CUTS if images.is_cut else 1):
        affine = _fit_affine(images, *coarsest, affine)
    y = DisplacementField.affine(images.control_grid(1), affine)
    if not parameters.deformable_prealignment:
        return Prealignment(affine, y, [])

    def data_terms(voxels: int, y: DisplacementField) -> DataTerms:
        fixed, moving = masks(voxels)
        return Boundary(fixed, moving, images.shared_voxels(y, fixed.grid), y.grid), ()

    def level(cells: int, voxels: int) -> Level:
        grid = images.control_grid(images.cells_of(longest / cells))
        return Level(grid, longest / voxels, partial(data_terms, voxels), _ITERATIONS, _SHIFT * grid.cell_volume)

    weights, neutral = (
        (parameters.mask_curvature_weight, parameters.mask_volume_weight),
        images.neutral_volume_change(affine),
    )
    regularisation = Regularisation(affine, *weights, neutral_volume_change=neutral)
    optimiser = Parameters()  # a preset's early stop is meant for its dense levels
    return Prealignment(affine, *coarse_to_fine("masks", y, starmap(level, _LEVELS), regularisation, optimiser))


def _centre_of_gravity(mask: Volume) -> np.ndarray:
    return (mask.grid.points() * mask.values[..., None]).sum((0, 1, 2)) / mask.values.sum(dtype=float)


def _fit_affine(images: ImagePyramid, fixed: Volume, moving: Volume, start: np.ndarray) -> np.ndarray:
    """Fit an affine map, with all unknowns in mm. One control cell holds it, so B gives the derivative."""
    box = images.control_grid(1)
    middle, half = box.origin + box.extent / 2, box.extent / 2
    to_unit = np.vstack([np.column_stack([np.diag(1 / half), -middle / half]), [0, 0, 0, 1]])
    corners = to_unit @ np.vstack([box.corners(0).T, np.ones(8)])
    distance = Boundary(fixed, moving, images.shared_voxels(DisplacementField.affine(box, start), fixed.grid), box)
    per_volume = 100 / (fixed.values.sum(dtype=float) * fixed.grid.cell_volume)

    def matrix(change: np.ndarray) -> np.ndarray:
        return start + change.reshape(3, 4) @ to_unit

    def objective(change: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros((3, 2, 2, 2), np.float32)
        value = distance(DisplacementField.affine(box, matrix(change)).displacement, gradient, per_volume)
        return value, (gradient.reshape(3, 8) @ corners.T).ravel()

    found = matrix(
        minimize(objective, np.zeros(12), jac=True, method="L-BFGS-B", options={"maxiter": 60, "ftol": 1e-5}).x
    )
    return found if np.linalg.det(found[:, :3]) > 0.01 else start
