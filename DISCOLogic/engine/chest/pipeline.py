"""From the lungs' map to those of the two sides of the sliding surface."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...parameters import Parameters
from ...runtime import parallel
from ...transform.field import DisplacementField
from ..history import LevelHistory
from ..scan import LungScan
from .evidence import refined_anatomy
from .organs import Organs
from .scans import ChestPair, Level, levels_of
from .side import Side
from .surface import Surface
from .wall import Wall, coarsely_fitted_wall


@dataclass(frozen=True, eq=False)
class Outside:
    """What lies outside the cavity: the wall's map, and the surface along which it slides."""

    wall: Side
    has_rigid_bones: bool
    surface: Surface


def register_chest(
    chests: ChestPair,
    fixed_lungs: LungScan,
    lungs: DisplacementField,
    lungs_affine: np.ndarray,
    parameters: Parameters,
    advance: Callable[[float], None],
    spare_work: Callable[[], object] = lambda: None,
) -> tuple[DisplacementField, Outside, list[LevelHistory]]:
    """The first is the map of the cavity: of the lungs and the organs.

    `spare_work` is done beside the steps that leave a core idle.
    """
    *coarser, finest = levels_of(chests, parameters)
    surface = Surface(chests.fixed.anatomy)
    wall = coarsely_fitted_wall(coarser, surface, lungs, fixed_lungs.grid, lungs_affine, parameters)
    advance(0.2)
    with parallel.in_the_gaps(spare_work):
        organs = Organs(finest.fixed, surface.anatomy, lungs, lungs_affine, wall.side.affine, parameters)
        for level in coarser:
            organs.fit(level, surface, wall.side.y)
        surface = Surface(refined_anatomy(surface.anatomy, finest, organs.side.y, wall.side.y))
        advance(0.4)
        return _fitted_on_finest_level(wall, organs, finest, surface)


def follow_chest(
    chests: ChestPair,
    lungs: DisplacementField,
    lungs_affine: np.ndarray,
    cavity: DisplacementField,
    outside: Outside,
    parameters: Parameters,
) -> tuple[DisplacementField, Outside, list[LevelHistory]]:
    """As `register_chest`, from maps of the cavity and the wall that are near already, and with their surface."""
    *_, middle, finest = levels_of(chests, parameters)
    wall = Wall(outside.wall, outside.has_rigid_bones, lungs, parameters)
    organs = Organs(finest.fixed, outside.surface.anatomy, lungs, lungs_affine, wall.side.affine, parameters, cavity)
    wall.fit(middle, outside.surface)
    organs.fit(middle, outside.surface, wall.side.y)
    return _fitted_on_finest_level(wall, organs, finest, outside.surface)


def _fitted_on_finest_level(
    wall: Wall, organs: Organs, finest: Level, surface: Surface
) -> tuple[DisplacementField, Outside, list[LevelHistory]]:
    # The wall hardly moves on its last level, so the organs need not wait for it.
    parallel.both(partial(wall.fit, finest, surface), partial(organs.fit, finest, surface, wall.side.y))
    outside = Outside(wall.side, wall.has_rigid_bones, surface)
    return organs.with_lungs(), outside, [*wall.side.history, *organs.side.history]
