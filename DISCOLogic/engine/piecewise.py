"""The smooth maps that the engine finds, and how they are joined into one displacement field."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from ..runtime.notices import warn
from ..scan.images import ChestImage
from ..scan.pair import ScanPair
from ..scan.scan import Scan
from ..transform.field import DisplacementField
from .chest.pipeline import Outside
from .chest.seam import join_at_seam, node_grid
from .keypoints.matching import Matches
from .multilevel import LevelHistory, warn_of_stalls


@dataclass(frozen=True, eq=False)
class Alignment:
    """The outcome of a registration, at the scans' own size."""

    field: DisplacementField
    matches: Matches
    history: list[LevelHistory]
    chests: tuple[ChestImage, ChestImage] | None = None
    """The pair's chests, which stay at an adult's size, if they were registered. The field is then a `SlidingField`."""


@dataclass(frozen=True, eq=False)
class PiecewiseTransform:
    """One smooth map inside the sliding surface and, for a whole chest, one outside it. Lengths are an adult's."""

    cavity: DisplacementField
    """Of the lungs and, if the chest was registered, the organs."""
    affine: np.ndarray
    outside: Outside | None
    matches: Matches
    history: list[LevelHistory]
    lacks_keypoints: bool = False
    """Whether keypoints were sought, and none was found."""

    def joined_grid(self, fixed: Scan) -> Grid:
        """Give the grid that the joined field will have."""
        grid = self.cavity.grid
        if self.outside:
            grid = node_grid(self.cavity, self.outside.surface.anatomy, fixed.lung_image.corners)
        return grid.scaled(fixed.scale)

    def join(self, pair: ScanPair) -> Alignment:
        """Make one field of the maps, and warn of what the registration had to do without."""
        y, lungs, scale = self.cavity, pair.fixed.lung_image, pair.scale
        if self.outside:
            y = join_at_seam(y, self.outside.wall.y, self.outside.surface.anatomy, lungs.mask, lungs.corners)
        pair.warn_of_missing_wall()
        if self.lacks_keypoints:
            warn("no_keypoints", "No keypoints were found in the fixed lungs, so large motion may have been missed.")
        warn_of_stalls(self.history)
        found = self.matches
        matches = Matches(found.fixed * scale, found.moving * scale, found.disagreement_mm * scale)
        history = [level.scaled(scale) for level in self.history]
        return Alignment(y.scaled(scale), matches, history, pair.chests if self.outside else None)
