"""Find the trachea, and follow it into the bronchi."""

import numpy as np

from ..geometry import morphology, pieces, tallies
from ..geometry.morphology import AXIAL
from .chest import Chest

_WIDEST_TRACHEA_MM = 32
_NARROWEST_TRACHEA_MM = 6
_WIDEST_BRONCHUS_MM = 20


def find_trachea(chest: Chest, air: np.ndarray) -> np.ndarray:
    """The largest upright tube of pure air at the level of the upper lungs, or nothing."""
    upper = slice(int(tallies.centre(air)[0]), None)
    hounsfield = chest.hounsfield[upper]
    # Thick slices blur the wall between trachea and lung, so that it shows only at a lower value.
    walled, *faintly_walled = (
        _slender_in_its_slice(chest, air[upper] & (hounsfield < wall_hu), hounsfield < chest.lumen_hu)
        for wall_hu in (chest.edge_hu, -650, -800)
    )
    slender = np.logical_or.reduce([walled, *faintly_walled])
    radius = chest.voxels(_NARROWEST_TRACHEA_MM / 2)
    slender &= morphology.dilated(morphology.eroded(slender, radius, AXIAL), radius + 1, AXIAL)
    trachea = np.zeros_like(air)
    for box, tube in pieces.components(slender, chest.volume(1)):
        diameter = np.sqrt(4 / np.pi * np.count_nonzero(tube) / len(tube))
        if len(tube) > diameter and walled[box][tube].mean() > 0.2:
            trachea[upper][box] = tube
            break
    return trachea


def _slender_in_its_slice(chest: Chest, air: np.ndarray, lumen: np.ndarray) -> np.ndarray:
    in_slice = pieces.Pieces(air, within_slices=True)
    is_slender = in_slice.sizes() < np.pi * chest.voxels(_WIDEST_TRACHEA_MM / 2) ** 2
    return in_slice.drawn(is_slender & (in_slice.totals(lumen) > 0))


def airway_tree(chest: Chest, air: np.ndarray, trachea: np.ndarray) -> np.ndarray:
    """The air that is reached from the trachea sooner than from the lungs."""
    if not trachea.any():
        return trachea
    away = ~morphology.dilated(trachea, 2)
    radius = chest.voxels(_WIDEST_BRONCHUS_MM / 2)
    walled_in = np.pad(air[1:-1, 1:-1, 1:-1], 1)  # an airway that the scan cuts open is no wider for that
    too_wide = np.zeros_like(air)
    for box, core in pieces.components(morphology.eroded(walled_in, radius) & away, chest.volume(3)):
        too_wide[box] |= core
    too_dense = morphology.eroded(walled_in & (chest.hounsfield > chest.lumen_hu), chest.voxels(6))
    markers = ((morphology.dilated(too_wide, radius - 1) | too_dense) & away).astype(np.uint8)
    markers[trachea] = 2
    return chest.watershed(air, markers) == 2
