"""Find the trachea, and follow it into the bronchi."""

import numpy as np

from . import shapes
from .air import axial_pieces
from .chest import Chest
from .shapes import AXIAL

_LUMEN_HU = -900
_WIDEST_TRACHEA_MM = 32
_SHORTEST_TRACHEA_MM = 14
_WIDEST_BRONCHUS_MM = 20


def find_trachea(chest: Chest, air: np.ndarray, lungs: np.ndarray) -> np.ndarray:
    """The largest upright tube of pure air at the level of the upper lungs, or nothing."""
    levels = shapes.bounding_box(lungs)[0]
    lowest = int(shapes.centre(lungs)[0])
    slender = np.zeros_like(air)
    # Thick slices blur the wall between trachea and lung: it may only show at one of these values.
    for wall_hu in (chest.edge_hu, -650, -800):
        labels, count = axial_pieces(air & (chest.hounsfield < wall_hu))
        areas = np.bincount(labels[labels > 0], minlength=count + 1)
        is_slender = np.zeros(count + 1, bool)
        is_slender[labels[chest.hounsfield < _LUMEN_HU]] = True
        slender |= (is_slender & (areas > 0) & (areas < np.pi * chest.voxels(_WIDEST_TRACHEA_MM / 2) ** 2))[labels]
        if wall_hu == chest.edge_hu:
            apart = slender.copy()
    slender[:lowest] = False
    slender &= shapes.dilated(shapes.eroded(slender, chest.voxels(3), AXIAL), chest.voxels(3) + 1, AXIAL)
    trachea = np.zeros_like(air)
    for box, tube in shapes.pieces(slender, chest.volume(1)):
        is_long = len(tube) >= chest.voxels(_SHORTEST_TRACHEA_MM)
        if is_long and box[0].start < levels.stop and apart[box][tube].mean() > 0.2:
            trachea[box] = tube
            break
    return trachea


def airway_tree(chest: Chest, air: np.ndarray, trachea: np.ndarray) -> np.ndarray:
    """The air that is reached from the trachea sooner than from the lungs."""
    if not trachea.any():
        return trachea
    away = ~shapes.dilated(trachea, 2)
    radius = chest.voxels(_WIDEST_BRONCHUS_MM / 2)
    too_wide = np.zeros_like(air)
    for box, core in shapes.pieces(shapes.eroded(air, radius) & away, chest.volume(3)):
        too_wide[box] |= core
    too_dense = shapes.eroded(air & (chest.hounsfield > _LUMEN_HU), 2)
    markers = ((shapes.dilated(too_wide, radius - 1) | too_dense) & away).astype(np.uint8)
    markers[trachea] = 2
    return chest.share_out(air, markers) == 2
