"""The dense registration: equation 11, minimised on each level in turn (section II-D)."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..geometry.grid import Grid
from ..geometry.morphology import box_dilated, with_margin
from ..geometry.resample import resample
from ..geometry.volume import Volume
from ..parameters import Parameters
from ..runtime.parallel import both, meanwhile
from ..transform.field import DisplacementField, Field
from .density_change import expected_log_jacobians
from .folding import unfold
from .images import KEPT_MM, ImagePyramid
from .keypoints.matching import Matches
from .levels import LungLevel, lung_levels
from .multilevel import DataTerms, Level, LevelHistory, Regularisation, coarse_to_fine
from .objective import energy
from .prealign import Prealignment
from .terms.boundary import Boundary
from .terms.correlation import LocalCorrelation
from .terms.keypoint_penalty import KeypointPenalty
from .terms.ngf import NormalisedGradientFields
from .terms.protocol import Term
from .terms.quadrature import Rows
from .terms.ventilation import JacobianCurvature, MassPreservation, jacobian_curvature_weights

_BOUNDARY_BAND_MM = 4.0  # further from the fixed mask's edge, the pre-aligned masks agree
_LEAST_BOUNDARY_SHARE = 5e-4  # of the lungs' volume
_LEAST_MISS_MM = 1.0
_WITHIN_PLEURA_MM = -2.0


def register_densely(
    images: ImagePyramid,
    start: Prealignment,
    matches: Matches,
    parameters: Parameters,
    advance: Callable[[float], None] = lambda _: None,
) -> tuple[DisplacementField, list[LevelHistory]]:
    """Minimise D + αR + βB + γV + δK. The map that it gives covers the whole fixed scan."""
    grids, beta, delta = lung_levels(images, parameters), 0.0, 0.0
    work = np.cumsum([0, *(math.prod(level.samples.shape) for level in grids)])

    def data_terms(number: int, y: DisplacementField) -> DataTerms:
        nonlocal beta, delta
        data = _lung_terms(images, grids[number], y, matches, parameters, is_finest=number == len(grids) - 1)
        if beta <= 0 and delta <= 0:  # once, on the first level that has enough voxels for D to be above 0
            beta, delta = _adaptive_weights(data, y.displacement, len(matches.fixed), parameters)
        faded = delta * parameters.keypoint_fade**number
        return data.distance, [(beta, data.boundary), (faded, data.keypoints), *data.ventilation]

    def report(number: int, iteration: int) -> None:
        advance(float(np.interp(number + iteration / parameters.iterations, range(len(work)), work / work[-1])))

    optimiser = parameters.iterations, parameters.hessian_shift
    levels = [
        Level(level.controls, float(level.samples.spacing.min()), partial(data_terms, number), *optimiser)
        for number, level in enumerate(grids)
    ]
    regularisation = Regularisation(
        start.deformable if parameters.curvature_reference == "deformable" else start.affine,
        parameters.curvature_weight,
        parameters.volume_weight,
        parameters.collapse_weight,
        images.neutral_volume_change(start.affine),
    )
    y, history = coarse_to_fine("lungs", start.deformable, levels, regularisation, parameters, report)
    y = y.covering(images.fixed.corners)
    return unfold(y) if parameters.volume_weight else y, history


def within_pleura(parameters: Parameters) -> Parameters:
    """Keep D clear of the chest wall, which would hold a sliding lung back. Masked scans show no wall."""
    if parameters.mask_scans:
        return parameters
    return parameters.replace(distance_margin_mm=min(parameters.distance_margin_mm, _WITHIN_PLEURA_MM))


@dataclass(frozen=True)
class _LungTerms:
    distance: Term
    boundary: Term
    keypoints: Term
    ventilation: list[tuple[float, Term]]
    lung_volume: float


def _lung_terms(
    images: ImagePyramid,
    level: LungLevel,
    y: DisplacementField,
    matches: Matches,
    parameters: Parameters,
    *,
    is_finest: bool,
) -> _LungTerms:
    samples, controls = level.samples, level.controls
    (fixed_mask, shared), (fixed, moving) = both(
        lambda: (images.fixed_mask(samples, level.voxel_mm), images.shared_voxels(y, samples)),
        lambda: _images(images, level),
    )
    lungs = fixed_mask.values > 0.5

    def distance() -> Term:
        margin_mm = (parameters if is_finest else within_pleura(parameters)).distance_margin_mm
        voxels = with_margin(lungs, samples, margin_mm) & shared
        if parameters.distance == "ngf":
            return NormalisedGradientFields(fixed, moving, voxels, controls, parameters.edge_parameter)
        window_mm = parameters.window_voxels * (level.voxel_mm or images.resolution_mm)
        rows = Rows.for_distance(samples, controls)
        arguments = rows.within(voxels), controls, window_mm, parameters.noise_hu, rows.is_sparse
        return rows.of(LocalCorrelation(fixed, moving, *arguments))

    def boundary() -> Term:
        if 0 < level.voxel_mm < KEPT_MM:  # no mask is surer than that
            grid = images.sample_grid(KEPT_MM)
            return _boundary(*images.masks(grid, KEPT_MM), images.shared_voxels(y, grid), controls)
        return _boundary(fixed_mask, images.moving_mask(level.voxel_mm), shared, controls)

    with meanwhile(lambda: [*_ventilation_terms(images, y, parameters)]) if is_finest else nullcontext() as ventilation:
        terms = both(distance, boundary)
    keypoints = KeypointPenalty(
        controls, matches.fixed, matches.moving, parameters.keypoint_tolerance_mm, parameters.keypoint_slack_mm
    )
    lung_volume = np.count_nonzero(lungs) * samples.cell_volume
    return _LungTerms(*terms, keypoints, ventilation.result() if ventilation else [], lung_volume)


def _images(images: ImagePyramid, level: LungLevel) -> tuple[Volume, Volume]:
    is_resampled = level.smoothing_mm or level.fixed_voxels is not level.samples
    then = (level.samples, level.smoothing_mm) if is_resampled else None
    fixed, moving = images.at(level.fixed_voxels, level.voxel_mm, then)
    return fixed, resample(moving, moving.grid, level.smoothing_mm) if level.smoothing_mm else moving


def _boundary(fixed: Volume, moving: Volume, shared: np.ndarray, controls: Grid) -> Term:
    lungs, band = fixed.values > 0.5, np.ceil(_BOUNDARY_BAND_MM / fixed.grid.spacing - 1e-3).astype(int)
    near_edge, rows = box_dilated(lungs, band) & box_dilated(~lungs, band), Rows.for_boundary(fixed.grid, controls)
    return rows.of(Boundary(fixed, moving, rows.within(near_edge & shared), controls))


def _ventilation_terms(
    images: ImagePyramid, y: DisplacementField, parameters: Parameters
) -> Iterator[tuple[float, Term]]:
    """Make the terms that only the finest level has: its start y is close enough to compare densities."""
    if parameters.jacobian_curvature_weight:
        weights = jacobian_curvature_weights(images.fixed.image, images.fixed.mask, y.grid)
        yield parameters.jacobian_curvature_weight, JacobianCurvature(y.grid, weights)
    if parameters.mass_weight:
        yield parameters.mass_weight, MassPreservation(y.grid, *expected_log_jacobians(images, y))


def _adaptive_weights(data: _LungTerms, start: Field, keypoints: int, parameters: Parameters) -> tuple[float, float]:
    """Choose β and δ (section II-D2). Their denominators have floors, since a start that fits makes them 0."""
    distance = energy(data.distance, start)
    boundary = max(energy(data.boundary, start), _LEAST_BOUNDARY_SHARE * data.lung_volume, 1.0)
    misses = max(energy(data.keypoints, start), keypoints * _LEAST_MISS_MM**2, 1.0)
    return parameters.boundary_weight * distance / boundary, parameters.keypoint_weight * distance / misses
