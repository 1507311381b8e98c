"""What lies around a patient in a scanner: tables, foam and blankets, in the millimetres of a full-size chest."""

from collections.abc import Callable

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from DISCOLogic.phantom.anatomy import AIR_HU, cover

Layers = list[tuple[np.ndarray, np.ndarray | float]]
"""Shapes as depths, each with its value in HU, from the lowest layer up."""

_BACK_Y = 116.0
_MARGIN_MM = (16, 30, 90)  # to each side, in front and behind. So little room is left that a table fills the width.
_SKIN_HU = -500
_FOAM_HU, _DENSE_FOAM_HU, _CLOTH_HU, _SHELL_HU = -950.0, -880.0, -550.0, 150.0


def _curved_table(x: np.ndarray, y: np.ndarray, z: np.ndarray, skin: np.ndarray) -> Layers:
    """Three shells with air between them, from one edge of the picture to the other."""
    below = y - _BACK_Y + x * x / 1200
    return [(2 - np.abs(below - depth), _SHELL_HU) for depth in (22, 45, 70)]


def _flat_couch(x: np.ndarray, y: np.ndarray, z: np.ndarray, skin: np.ndarray) -> Layers:
    """A solid board that the back lies on, over a closed box with a dense core, and a steel rail."""
    box = np.minimum(28 - np.abs(y - _BACK_Y - 36), 150 - np.abs(x))
    rail = np.minimum(12 - np.abs(y - _BACK_Y - 76), 40 - np.abs(x))
    return [(box, _SHELL_HU), (box - 3, _DENSE_FOAM_HU), (6 - np.abs(y - _BACK_Y - 4), _SHELL_HU), (rail, 1500.0)]


def _mattress(x: np.ndarray, y: np.ndarray, z: np.ndarray, skin: np.ndarray) -> Layers:
    """Foam under a cover, which fills all that is behind the patient."""
    below = y - _BACK_Y + 20
    return [(below, _SHELL_HU), (below - 2.5, _FOAM_HU)]


def _vacuum_bag(x: np.ndarray, y: np.ndarray, z: np.ndarray, skin: np.ndarray) -> Layers:
    """Beads as dense as an inhaled lung, which are moulded up both flanks."""
    return [(np.minimum(45 - skin, y + 40), _DENSE_FOAM_HU)]


def _sheet(x: np.ndarray, y: np.ndarray, z: np.ndarray, skin: np.ndarray) -> Layers:
    """A wet sheet or a mask, whose folds enclose pockets of air on the skin."""
    lift = 11 + 11 * np.sin(x / 19 + z / 31) * np.cos(z / 23)
    return [(np.minimum(2 - np.abs(skin - lift), 40 - y), 0.0)]


def _quilt(x: np.ndarray, y: np.ndarray, z: np.ndarray, skin: np.ndarray) -> Layers:
    """Wadding as dense as emphysema, with layers of cloth in it, which fills all that is in front of the patient."""
    folds = np.abs((skin + 4 * np.sin(x / 13 + z / 17)) % 14 - 7)
    return [(40 - y, -930.0), (np.minimum(0.7 - folds, 40 - y), _CLOTH_HU)]


def _arms(x: np.ndarray, y: np.ndarray, z: np.ndarray, skin: np.ndarray) -> Layers:
    """They are folded on the chest, over a pad of foam."""
    return [(np.minimum(-y, 95 - np.abs(x)), _FOAM_HU), (24 - np.hypot(np.abs(x) - 95, y + 128), 30.0)]


FURNITURE: dict[str, Callable[..., Layers]] = {
    "curved table": _curved_table,
    "flat couch": _flat_couch,
    "mattress": _mattress,
    "vacuum bag": _vacuum_bag,
    "sheet": _sheet,
    "quilt": _quilt,
    "arms": _arms,
}


def widened(image: sitk.Image, scale: float, value: float = 0) -> sitk.Image:
    """Give a scan or a mask of the phantom the field of view that `furnished` has."""
    side, front, back = (round(mm * scale / image.GetSpacing()[0]) for mm in _MARGIN_MM)
    return sitk.ConstantPad(image, [side, front, 0], [side, back, 0], value)


def furnished(scan: sitk.Image, scale: float, *kinds: str, noise_hu: float = 15.0) -> sitk.Image:
    """Put some kinds of `FURNITURE` around a scan of the phantom, whose `scale` is given. The patient is unchanged."""
    wide = widened(scan, scale, AIR_HU)
    hounsfield, steps = sitk.GetArrayFromImage(wide), np.array(wide.GetSpacing()) / scale
    starts = np.array(wide.GetOrigin()) / scale
    z, y, x = np.ix_(*(starts[axis] + steps[axis] * np.arange(wide.GetSize()[axis]) for axis in (2, 1, 0)))
    patient = np.array([ndimage.binary_fill_holes(plane > _SKIN_HU) for plane in hounsfield])
    skin = ndimage.distance_transform_edt(~patient, steps[::-1])
    room = np.full(hounsfield.shape, AIR_HU)
    for kind in kinds:
        for depth, value in FURNITURE[kind](x, y, z, skin):
            room += cover(depth, steps[0]) * (value - room)
    room += np.random.default_rng(0).normal(0, noise_hu, room.shape)
    result = sitk.GetImageFromArray(np.where(patient, hounsfield, np.rint(room)).astype(np.int16))
    result.CopyInformation(wide)
    return result
