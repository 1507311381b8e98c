"""From the lungs' map to those of the two sides of the sliding surface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...geometry.grid import Grid
from ...parameters import Parameters
from ...runtime import parallel
from ...scan.images import ChestImage
from ...transform.field import DisplacementField
from ..multilevel import LevelHistory
from .evidence import refined_anatomy
from .levels import ChestLevel, chest_levels
from .organs import Organs
from .side import Side
from .surface import Surface
from .wall import Wall, fit_wall_coarsely


@dataclass(frozen=True, eq=False)
class Outside:
    """What lies outside the cavity: the wall's map, and the surface along which it slides."""

    wall: Side
    has_rigid_bones: bool
    surface: Surface


def register_chest(
    chests: Sequence[ChestImage],
    lungs_box: Grid,
    lungs: DisplacementField,
    lungs_affine: np.ndarray,
    parameters: Parameters,
    advance: Callable[[float], None],
) -> tuple[DisplacementField, Outside, list[LevelHistory]]:
    """Register the wall and the organs around the lungs' map. The first outcome is the map of the whole cavity."""
    *coarser, finest = chest_levels(chests, parameters)
    surface = Surface(chests[0].anatomy)
    wall = fit_wall_coarsely(coarser, surface, lungs, lungs_box, lungs_affine, parameters)
    advance(0.2)
    organs = Organs(finest.fixed, surface.anatomy, lungs, lungs_affine, wall.side.affine, parameters)
    organs.fit(coarser, surface, wall.side.y)
    surface = Surface(refined_anatomy(surface.anatomy, finest, organs.side.y, wall.side.y))
    advance(0.4)
    return _fit_finest_level(wall, organs, finest, surface)


def register_chest_from(
    chests: Sequence[ChestImage],
    lungs: DisplacementField,
    lungs_affine: np.ndarray,
    cavity: DisplacementField,
    outside: Outside,
    parameters: Parameters,
) -> tuple[DisplacementField, Outside, list[LevelHistory]]:
    """Register the chest from maps of the cavity and the wall that are near already, and with their surface."""
    *_, middle, finest = chest_levels(chests, parameters)
    wall = Wall(outside.wall, outside.has_rigid_bones, lungs, parameters)
    organs = Organs(finest.fixed, outside.surface.anatomy, lungs, lungs_affine, wall.side.affine, parameters, cavity)
    wall.fit([middle], outside.surface)
    organs.fit([middle], outside.surface, wall.side.y)
    return _fit_finest_level(wall, organs, finest, outside.surface)


def _fit_finest_level(
    wall: Wall, organs: Organs, finest: ChestLevel, surface: Surface
) -> tuple[DisplacementField, Outside, list[LevelHistory]]:
    # The wall hardly moves on its last level, so the organs need not wait for it.
    parallel.both(partial(wall.fit, [finest], surface), partial(organs.fit, [finest], surface, wall.side.y))
    outside = Outside(wall.side, wall.has_rigid_bones, surface)
    return organs.with_lungs(), outside, [*wall.side.history, *organs.side.history]
