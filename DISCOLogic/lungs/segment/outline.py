"""From a lung's air to the whole lung, with its vessels and the tumours at its wall."""

import numpy as np

from . import shapes
from .chest import Chest

_VESSEL_RADIUS_MM = 8
_ROLLING_BALL_RADII_MM = (20, 48)
_THINNEST_TUMOUR_MM = 6
_LARGEST_TUMOUR_ML = 150
# Lung covers 2/3 of the surface of a half ball at the wall, and little over 1/2 of a shallow dent's.
_LEAST_COVER, _LEAST_COVER_FACING_INWARDS = 0.58, 0.68
_CERTAIN = 450  # HU: about the distance of lung and of tissue from the edge's value


def whole_lung(chest: Chest, air: np.ndarray, airways: np.ndarray, medial: np.ndarray) -> np.ndarray:
    """`medial` is the unit vector from this lung towards the other."""
    box = shapes.bounding_box(air, margin=2)
    radius = chest.voxels(_VESSEL_RADIUS_MM)
    solid = shapes.without_holes(shapes.closed(air[box], radius))
    tumours = _wall_tumours(chest, solid, airways[box], medial)
    lung = np.zeros_like(air)
    lung[box] = shapes.without_holes(shapes.closed(solid | tumours, radius)) if tumours.any() else solid
    return lung


def _wall_tumours(chest: Chest, lung: np.ndarray, airways: np.ndarray, medial: np.ndarray) -> np.ndarray:
    """Deep, round dents. The hilum, the heart and the diaphragm make dents too, so those that face them must be deeper."""
    tumours = np.zeros_like(lung)
    for radius in _ROLLING_BALL_RADII_MM:
        halved = shapes.closed(lung[::2, ::2, ::2], chest.voxels(radius) / 2)
        wrapped = halved.repeat(2, 0).repeat(2, 1).repeat(2, 2)[tuple(map(slice, lung.shape))]
        dents = shapes.opened(wrapped & ~lung, chest.voxels(_THINNEST_TUMOUR_MM / 2))
        for box, dent in shapes.pieces(dents, chest.volume(0.3), margin=3):
            rim = shapes.dilated(dent, 1.8) & ~dent
            covered, bare = rim & lung[box], rim & ~lung[box]
            if dent.sum() > chest.volume(_LARGEST_TUMOUR_ML) or not covered.any() or not bare.any():
                continue
            facing = shapes.centre(bare) - shapes.centre(covered)
            inwards = max(facing @ medial, -facing[0]) > 0.5 * np.linalg.norm(facing)
            near_lung = shapes.dilated(lung[box], 1)
            cover = np.count_nonzero(rim & near_lung) / np.count_nonzero(rim)
            is_hilum = inwards and (airways[box] & (dent | rim)).any()
            if not is_hilum and cover > (_LEAST_COVER_FACING_INWARDS if inwards else _LEAST_COVER):
                tumours[box] |= dent
    return tumours


def edge_level(chest: Chest, lung: np.ndarray, other_air: np.ndarray) -> np.ndarray:
    """A function that is positive in the lung. Its zero follows the grey values, so it is finer than the coarse grid."""
    level = np.clip(chest.edge_hu - chest.hounsfield, -_CERTAIN, _CERTAIN).astype(np.int16)
    level[lung & ((level <= 0) | shapes.eroded(lung, 1))] = _CERTAIN
    level[~lung & ((level > 0) | other_air | ~shapes.dilated(lung, 1.8))] = -_CERTAIN
    return level
