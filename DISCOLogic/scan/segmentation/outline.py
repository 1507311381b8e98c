"""From a lung's air to the whole lung, with its vessels and the tumours at its wall."""

import numpy as np
from scipy.spatial import ConvexHull

from ...geometry import components, morphology
from .surroundings import Surroundings

_VESSEL_RADIUS_MM = 8  # the widest within a lung; those of the hilum are wider
_CLOSING_RADII_MM = (20, 32, 52)  # a ball spans a concavity of up to its own radius, but also fills what lies near it
_THINNEST_TUMOUR_MM = 6  # a rib makes a shallower groove
_LEAST_COVER = 0.6  # lung covers 2/3 of the surface of a half ball at the wall, and little over 1/2 of a shallow dent's
_LEAST_MEDIAL_COVER = 0.67  # towards the mediastinum, vessels and spurs of bone make dents that are nearly as deep
_LARGEST_TUMOUR_ML = 150  # the dome of the diaphragm is larger
_LARGEST_MEDIAL_TUMOUR_ML = 5  # the heart and the great vessels make larger concavities
_MOST_IN_SIGHT_OF_MEDIASTINUM = 0.25  # a tumour at the ribs or the diaphragm has under 0.1, the aorta's groove 0.4 to 1
_CERTAIN = 450  # HU: about the distance of lung and of tissue from the edge's value
_CORNER = 1.8  # voxels: a ball that reaches all 26 neighbours


def whole_lung(chest: Surroundings, air: np.ndarray, airways: np.ndarray, medial: np.ndarray) -> np.ndarray:
    """Add the vessels and the tumours to a lung's air. `medial` points from this lung towards the other."""
    box = morphology.bounding_box(air, margin=2)
    radius = chest.voxels(_VESSEL_RADIUS_MM)
    solid = components.fill_holes(morphology.closed(air[box], radius))
    tumours = _wall_tumours(chest, solid, airways[box], chest.at_cut[box], medial)
    lung = np.zeros_like(air)
    lung[box] = components.fill_holes(morphology.closed(solid | tumours, radius)) if tumours.any() else solid
    return lung


def _wall_tumours(
    chest: Surroundings, lung: np.ndarray, airways: np.ndarray, at_cut: np.ndarray, medial: np.ndarray
) -> np.ndarray:
    """Find the deep, round concavities of the outline, which are tumours unless they are the hilum.

    Where the scan ends within one, its size is unknown. The dome of the diaphragm and the heart then look like tumours.
    """
    tumours = np.zeros_like(lung)
    near_lung = morphology.dilated(lung, 1)
    in_sight = _in_sight_of_mediastinum(lung, medial)
    for radius in _CLOSING_RADII_MM:
        closing = np.zeros_like(lung)  # at half the resolution, which is 16 times as quick
        closing[::2, ::2, ::2] = morphology.closed(near_lung[::2, ::2, ::2], chest.voxels(radius) / 2)
        closing = morphology.eroded(morphology.dilated(closing, _CORNER), 1)
        concavities = morphology.opened(closing & ~lung, chest.voxels(_THINNEST_TUMOUR_MM / 2))
        for box, concavity in components.components(concavities, chest.voxels(_THINNEST_TUMOUR_MM) ** 3, margin=6):
            rim = morphology.dilated(concavity, _CORNER) & ~concavity
            is_medial = in_sight[box][concavity].mean() > _MOST_IN_SIGHT_OF_MEDIASTINUM
            if (rim & at_cut[box]).any() or is_medial and (airways[box] & (concavity | rim)).any():
                continue
            largest = chest.volume(_LARGEST_MEDIAL_TUMOUR_ML if is_medial else _LARGEST_TUMOUR_ML)
            least_cover = _LEAST_MEDIAL_COVER if is_medial else _LEAST_COVER
            if concavity.sum() < largest and np.count_nonzero(rim & near_lung[box]) > least_cover * rim.sum():
                hollow = _convex_hull(morphology.dilated(concavity, 4) & lung[box]) & ~lung[box]
                # A rib's groove is deep only to the closing: it follows the wall.
                if 2 * hollow.sum() > concavity.sum():
                    tumours[box] |= concavity | hollow
    return tumours


def _in_sight_of_mediastinum(lung: np.ndarray, medial: np.ndarray) -> np.ndarray:
    """Mark where a straight line towards the other lung meets none of this one."""
    axis = int(np.abs(medial).argmax())
    outwards = (slice(None),) * axis + (slice(None, None, -1 if medial[axis] > 0 else 1),)
    return ~np.logical_or.accumulate(lung[outwards], axis=axis)[outwards]


def _convex_hull(shape: np.ndarray) -> np.ndarray:
    """Fill the convex hull, which spans a concavity with a flat surface where a closing would curve into it."""
    corners = np.argwhere(shape & ~morphology.eroded(shape, 1))
    if len(corners) < 5 or np.linalg.matrix_rank(corners - corners[0]) < 3:
        return shape
    faces = ConvexHull(corners).equations
    box = morphology.bounding_box(shape)
    voxels = np.argwhere(~shape[box]) + np.array([side.start for side in box], float)
    for face in faces:
        voxels = voxels[voxels @ face[:3] + face[3] < 1e-6]
    hull = shape.copy()
    hull[tuple(voxels.T.astype(int))] = True
    return hull


def level_set(chest: Surroundings, lung: np.ndarray) -> np.ndarray:
    """Give a function that is positive in the lung. Its zero follows the grey values, so is finer than the grid."""
    whole = np.full(lung.shape, -_CERTAIN, np.int16)
    if not lung.any():
        return whole
    box = morphology.bounding_box(lung, margin=1)
    level, lung = whole[box], lung[box]
    level[...] = np.clip(np.float32(chest.edge_hu) - chest.hounsfield[box], -_CERTAIN, _CERTAIN)
    level[lung & ((level <= 0) | morphology.eroded(lung, 1))] = _CERTAIN
    level[~lung & ((level > 0) | ~morphology.dilated(lung, _CORNER))] = -_CERTAIN
    return whole
