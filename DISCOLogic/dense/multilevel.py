"""The dense registration: equation 11, minimised from coarse to fine (section II-D)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..geometry.control_grid import ControlGrid
from ..geometry.grid import Grid
from ..geometry.regions import dilate
from ..keypoints.matching import Matches
from ..lungs.pair import ScanPair
from ..lungs.prealign import Prealignment
from ..parameters import Parameters
from .boundary import Boundary
from .correlation import LocalCorrelation
from .curvature import Curvature, CurvatureSolver
from .keypoint_penalty import KeypointPenalty
from .lbfgs import minimise
from .ngf import NormalisedGradientFields
from .objective import Objective, Term, energy
from .unfold import unfolded
from .volume_change import VolumeChange

_NEAR_MM = 4.0
HOOK = None


@dataclass(frozen=True)
class Level:
    coarseness: int
    voxel_mm: float
    controls: Grid


def levels(pair: ScanPair, p: Parameters) -> list[Level]:
    finest_cells = np.full(3, p.control_cells) if p.control_cells else pair.cells_of(p.control_spacing_mm)
    finest_mm = p.voxel_mm or float(pair.fixed.grid.spacing.min())
    return [
        Level(
            n,
            finest_mm * p.voxel_factor**n if n else p.voxel_mm,
            pair.control_grid(np.maximum(np.round(finest_cells / p.control_factor**n), 2)),
        )
        for n in reversed(range(p.levels))
    ]


def register_densely(
    pair: ScanPair, start: Prealignment, matches: Matches, p: Parameters, advance: Callable[[float], None]
) -> ControlGrid:
    y = reference = None
    for level in levels(pair, p):
        grid = level.controls
        coarse_reference = reference
        prealigned = start.deformable.on(grid)
        reference = prealigned if p.curvature_reference == "prealignment" else ControlGrid.affine(grid, start.affine)
        if y is None:
            y = prealigned
        else:
            y = ControlGrid(
                grid,
                reference.displacement
                + ControlGrid(y.grid, y.displacement - coarse_reference.displacement).on(grid).displacement,
            )
        if p.volume_weight:
            y = unfolded(y)
        samples = pair.sample_grid(level.voxel_mm)
        fixed, moving = pair.images(samples, level.voxel_mm)
        fixed_mask, moving_mask = pair.masks(samples, level.voxel_mm)
        shared = pair.shared_voxels(y, samples)
        lungs = fixed_mask.values > 0.5
        steps = np.ceil(_NEAR_MM / samples.spacing).astype(int)
        near = dilate(lungs, steps) & shared
        if p.x_margin < 0:
            voxels = ~dilate(~lungs, np.round(-p.x_margin / samples.spacing).astype(int)) & shared
        else:
            voxels = dilate(lungs, np.round(p.x_margin / samples.spacing).astype(int)) & shared
        distance: Term
        if p.distance == "ngf":
            distance = NormalisedGradientFields(fixed, moving, voxels, grid, p.edge_parameter)
        else:
            distance = LocalCorrelation(fixed, moving, voxels, grid, p.x_window * level.voxel_mm, p.noise_hu)
        boundary = Boundary(fixed_mask, moving_mask, near & dilate(~lungs, steps), grid)
        keypoints = KeypointPenalty(grid, matches.fixed, matches.moving, p.keypoint_tolerance_mm)
        first = level.coarseness == p.levels - 1
        if first or p.x_adapt:
            at = prealigned.displacement if p.x_adapt < 2 else y.displacement
            d = energy(distance, at)
            beta = p.boundary_weight * d / max(energy(boundary, at), 1e-6) if p.boundary_weight else 0
            delta = p.keypoint_weight * d / max(energy(keypoints, at), len(matches.fixed), 1)
        fade = p.keypoint_fade ** (p.levels - 1 - level.coarseness)
        alpha = p.curvature_weight * p.x_alpha_factor**level.coarseness
        objective = Objective(
            (p.volume_weight, VolumeChange(grid)),
            (1.0, distance),
            (alpha, Curvature(reference)),
            (beta, boundary),
            (delta * fade, keypoints),
        )
        count = [0, 0]

        def counted(a, b):
            count[0] += 1
            e = objective(a, b)
            count[1] += e == np.inf
            return e

        found = minimise(
            counted,
            y.displacement,
            CurvatureSolver(
                grid,
                alpha,
                p.hessian_shift if not p.x_tau else p.x_tau * grid.cell_volume / max(level.voxel_mm, 1) ** 2,
            ),
            iterations=round(p.iterations * p.x_iter_factor**level.coarseness),
            memory=p.lbfgs_memory,
            tolerance=p.tolerance,
            first_step=float(samples.spacing.min()),
        )
        y = ControlGrid(grid, found)
        if HOOK:
            HOOK(level, y, count, beta, delta)
    return y
