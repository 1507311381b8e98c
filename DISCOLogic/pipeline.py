"""The paper's steps, in order."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from threadpoolctl import threadpool_limits

from .dense.multilevel import register_densely
from .dense.unfold import unfolded
from .geometry.control_grid import ControlGrid
from .geometry.grid import Grid
from .io.canonical import displacement_image
from .keypoints.matching import Matches
from .keypoints.search import find_matches
from .lungs.pair import ScanPair
from .lungs.prealign import prealign
from .lungs.scan import LungScan
from .parameters import Parameters
from .progress import Progress


@dataclass(frozen=True)
class Alignment:
    """What the engine found. Points and vectors are x, y, z in LPS mm."""

    displacement: sitk.Image
    fixed_keypoints: np.ndarray
    moving_keypoints: np.ndarray
    keypoint_disagreement_mm: np.ndarray
    warnings: list[str]


def align(fixed: LungScan, moving: LungScan, parameters: Parameters, progress: Progress) -> Alignment:
    with threadpool_limits(1, "blas"):  # our own threads call it, on parts that do not depend on their number
        with progress.stage("Aligning the lungs", 0.15):
            pair = ScanPair(fixed, moving, parameters)
            start = prealign(pair, parameters)
        with progress.stage("Matching keypoints", 0.4):
            matches = find_matches(pair, start.deformable, parameters) if parameters.keypoint_weight else Matches.none()
        with progress.stage("Dense registration", 0.85):
            y = register_densely(pair, start, matches, parameters, progress.advance)
            y = extended(y, *fixed.field_of_view)
            if parameters.volume_weight:
                y = unfolded(y)
    return Alignment(
        displacement_image(y),
        matches.fixed[:, ::-1].copy(),
        matches.moving[:, ::-1].copy(),
        matches.disagreement_mm,
        [],
    )


def extended(y: ControlGrid, lower: np.ndarray, upper: np.ndarray) -> ControlGrid:
    grid = y.grid
    before = np.maximum(np.ceil((grid.origin - lower) / grid.spacing + 1e-3), 0).astype(int)
    after = np.maximum(np.ceil((upper - grid.upper) / grid.spacing + 1e-3), 0).astype(int)
    displacement = np.pad(y.displacement, [(0, 0), *zip(before, after, strict=True)], mode="edge")
    return ControlGrid(Grid(grid.origin - before * grid.spacing, grid.spacing, displacement.shape[1:]), displacement)
