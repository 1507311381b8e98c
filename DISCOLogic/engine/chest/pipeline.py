"""From the lungs' map to the whole chest's."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...parameters import Parameters
from ...runtime import parallel
from ...transform.field import DisplacementField
from ...transform.sliding import SlidingField
from ..history import LevelHistory
from ..scan import LungScan
from .evidence import refined_anatomy
from .organs import Organs
from .scans import ChestPair, levels_of
from .seam import joined
from .surface import Surface
from .wall import Wall


def register_chest(
    chests: ChestPair,
    fixed_lungs: LungScan,
    lungs: DisplacementField,
    lungs_affine: np.ndarray,
    parameters: Parameters,
    advance: Callable[[float], None],
) -> tuple[SlidingField, list[LevelHistory]]:
    *coarser, finest = levels_of(chests, parameters)
    surface = Surface(chests.fixed.anatomy)
    wall = Wall(coarser, surface, lungs, fixed_lungs.grid, lungs_affine, parameters)
    advance(0.2)
    organs = Organs(finest.fixed, surface.anatomy, lungs, lungs_affine, parameters)
    for level in coarser:
        organs.fit(level, surface, wall.side.y)
    surface = Surface(refined_anatomy(surface.anatomy, finest, organs.side.y, wall.side.y))
    advance(0.4)
    # The wall hardly moves on its last level, so the organs need not wait for it.
    fits = partial(wall.fit, finest, surface), partial(organs.fit, finest, surface, wall.side.y)
    parallel.each(lambda fit: fit(), fits)
    advance(0.8)
    y = joined(organs.with_lungs(), wall.side.y, surface.anatomy, fixed_lungs.mask, fixed_lungs.corners)
    return y, [*wall.side.history, *organs.side.history]
