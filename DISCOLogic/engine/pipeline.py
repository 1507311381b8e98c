"""The paper's steps, in order, and then the chest around the lungs."""

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..geometry.grid import Grid
from ..parameters import Parameters
from ..runtime.parallel import meanwhile, using_threads
from ..runtime.progress import Progress
from ..transform.field import DisplacementField
from .chest.pipeline import Outside, register_chest
from .chest.scans import ChestPair
from .chest.seam import joined, node_grid
from .history import LevelHistory, stall_warnings
from .keypoint_search import Keypoints, find_matches
from .keypoints.matching import Matches
from .multilevel import register_densely
from .pair import ScanPair
from .prealign import prealign
from .scan import LungScan

_AROUND_LUNGS = "Registering the chest wall and the organs"
_NO_KEYPOINTS = "No keypoints were found in the fixed lungs, so large motion may have been missed."


@dataclass(frozen=True)
class Alignment:
    """What the engine found."""

    field: DisplacementField
    matches: Matches
    history: list[LevelHistory]
    warnings: list[str]

    def scaled(self, factor: float) -> "Alignment":
        """For a chest of so many times the size."""
        found = self.matches
        matches = Matches(found.fixed * factor, found.moving * factor, found.disagreement_mm * factor)
        history = [
            replace(
                level,
                voxel_mm=round(level.voxel_mm * factor, 4),
                control_spacing_mm=round(level.control_spacing_mm * factor, 4),
            )
            for level in self.history
        ]
        return Alignment(self.field.scaled(factor), matches, history, self.warnings)


@dataclass(frozen=True, eq=False)
class Pieces:
    """The smooth maps that make up an alignment."""

    cavity: DisplacementField
    """Of the lungs and, if the chest was registered, the organs."""
    affine: np.ndarray
    outside: Outside | None
    matches: Matches
    history: list[LevelHistory]
    warnings: list[str]

    def joined_grid(self, fixed: LungScan) -> Grid:
        return node_grid(self.cavity, self.outside.surface.anatomy, fixed.corners) if self.outside else self.cavity.grid

    def joined(self, fixed: LungScan) -> Alignment:
        y = self.cavity
        if self.outside:
            y = joined(y, self.outside.wall.y, self.outside.surface.anatomy, fixed.mask, fixed.corners)
        return Alignment(y, self.matches, self.history, self.warnings + stall_warnings(self.history))


def align(
    fixed: LungScan, moving: LungScan, parameters: Parameters, progress: Progress, chests: ChestPair | None = None
) -> Alignment:
    """Without `chests`, the lungs alone are registered."""
    with threadpool_limits(1, "blas"):  # our own threads call it, on parts that do not depend on their number
        pieces = find_pieces(fixed, moving, parameters, progress, chests)
        with progress.stage(_AROUND_LUNGS, 0.85) if chests else nullcontext():
            return pieces.joined(fixed)


def find_pieces(
    fixed: LungScan, moving: LungScan, parameters: Parameters, progress: Progress, chests: ChestPair | None
) -> Pieces:
    with progress.stage("Aligning the lungs", 0.15):  # section II-A
        pair = ScanPair(fixed, moving, parameters)
        with meanwhile(lambda: Keypoints.of(pair, parameters)) as keypoints, using_threads(1):  # too small to share
            start = prealign(pair, parameters)
    with progress.stage("Matching keypoints", 0.33 if chests else 0.4):  # section II-C
        matches = find_matches(pair, keypoints.result(), start.deformable, parameters, progress.advance)
        del keypoints
    with progress.stage("Dense registration", 0.65 if chests else 0.85):  # section II-D
        y, history = register_densely(pair, start, matches, parameters, progress.advance)
    outside = None
    if chests:
        with progress.stage(_AROUND_LUNGS, 0.81):
            y, outside, around_lungs = register_chest(chests, fixed, y, start.affine, parameters, progress.advance)
        history += around_lungs
    warnings = [_NO_KEYPOINTS] if parameters.keypoint_weight and not len(matches.fixed) else []
    return Pieces(y, start.affine, outside, matches, start.history + history, warnings)
