"""The paper's steps, in order, and then the chest around the lungs."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..geometry.grid import Grid
from ..parameters import Parameters
from ..runtime.parallel import in_the_gaps, meanwhile, using_threads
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

_CHEST_WALL = "Finding the chest wall"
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
    fixed: LungScan,
    moving: LungScan,
    parameters: Parameters,
    progress: Progress,
    find_chests: Callable[[], ChestPair | None] | None = None,
    spare_work: Callable[[], object] = lambda: None,
) -> tuple[Alignment, ChestPair | None]:
    """The chests are found while the lungs are registered. Without them, the lungs alone are.

    `spare_work` is done beside the registration of a chest, whose small steps often leave a core idle.
    """
    # Our own threads call BLAS, on parts that do not depend on their number.
    with threadpool_limits(1, "blas"), ExitStack() as beside:
        if find_chests is None:
            return _of_lungs(fixed, moving, parameters, progress, ends=(0.4, 0.85)).joined(fixed), None
        with progress.stage(_CHEST_WALL, 0.11):
            finding = beside.enter_context(in_the_gaps(find_chests))
        pieces = _of_lungs(fixed, moving, parameters, progress)
        with progress.stage(_CHEST_WALL, 0.66):
            chests = finding.result()
        if not chests:
            return pieces.joined(fixed), None
        with progress.stage(_AROUND_LUNGS, 0.81):
            pieces = _with_chest(pieces, chests, fixed, parameters, progress, spare_work)
        with progress.stage(_AROUND_LUNGS, 0.85):
            return pieces.joined(fixed), chests


def find_pieces(fixed: LungScan, moving: LungScan, parameters: Parameters, chests: ChestPair | None) -> Pieces:
    pieces = _of_lungs(fixed, moving, parameters, Progress())
    return _with_chest(pieces, chests, fixed, parameters, Progress()) if chests else pieces


def _of_lungs(
    fixed: LungScan,
    moving: LungScan,
    parameters: Parameters,
    progress: Progress,
    ends: tuple[float, float] = (0.33, 0.65),
) -> Pieces:
    """`ends` are the shares of the run that are done after the keypoints, and after the dense registration."""
    with progress.stage("Aligning the lungs", 0.15):  # section II-A
        pair = ScanPair(fixed, moving, parameters)
        with meanwhile(lambda: Keypoints.of(pair, parameters)) as keypoints, using_threads(1):  # too small to share
            start = prealign(pair, parameters)
    with progress.stage("Matching keypoints", ends[0]):  # section II-C
        matches = find_matches(pair, keypoints.result(), start.deformable, parameters, progress.advance)
        del keypoints
    with progress.stage("Dense registration", ends[1]):  # section II-D
        y, history = register_densely(pair, start, matches, parameters, progress.advance)
    warnings = [_NO_KEYPOINTS] if parameters.keypoint_weight and not len(matches.fixed) else []
    return Pieces(y, start.affine, None, matches, start.history + history, warnings)


def _with_chest(
    lungs: Pieces,
    chests: ChestPair,
    fixed: LungScan,
    parameters: Parameters,
    progress: Progress,
    spare_work: Callable[[], object] = lambda: None,
) -> Pieces:
    y, outside, history = register_chest(
        chests, fixed, lungs.cavity, lungs.affine, parameters, progress.advance, spare_work
    )
    return replace(lungs, cavity=y, outside=outside, history=lungs.history + history)
