"""The inhaled chest as functions of position, in the millimetres of a full-size chest (LPS).

A shape is given by its depth: about the distance to its surface, and positive inside.
"""

from collections.abc import Iterable

import numpy as np

AIR_HU = -1000.0
BLOOD_HU = 45.0
FIELD_OF_VIEW_MM = (348.0, 252.0, 294.0)
APEX_Y, APEX_Z = 32.0, 122.0

_FAT_HU, _MUSCLE_HU, _LIVER_HU, _MARROW_HU, _BONE_HU = -95.0, 40.0, 62.0, 220.0, 620.0
_SPINE_Y = 64.0
_TUMOUR_CENTRE, _TUMOUR_RADIUS = (-68.0, 24.0, -46.0), 12.5


def cover(depth: np.ndarray, blur: float) -> np.ndarray:
    """Compute the share of a voxel that a shape fills, when its edge is spread over the width `blur`."""
    return np.clip(depth / blur + 0.5, 0, 1)


def cavity_taper(z: np.ndarray) -> np.ndarray:
    """Compute how the cavity narrows towards its apex.

    Its sections are one shape, scaled by this to the power 1/4 in x, and 1/2 in y.
    """
    return 1 - np.square(np.square(np.maximum(z + 110, 0) / (APEX_Z + 110)))


def _cavity_terms(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
    # Each term is linear in x² and y - APEX_Y, or the sections would not scale as `cavity_taper` says.
    across, behind = np.square(x / 132), y - APEX_Y + x * x / 500
    semiaxis = np.where(behind > 0, np.float32(56), np.float32(116))
    along, groove = behind / semiaxis, np.maximum(y - APEX_Y - x * x / 30, 0) / 12
    level = np.sqrt(across * across + along * along + groove * groove + (1 - cavity_taper(z)))
    return level, across, along, semiaxis, groove


def cavity_level(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return 0 in the middle of the cavity, and 1 on the sliding surface."""
    return _cavity_terms(x, y, z)[0]


def cavity_depth(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Compute the depth within the sliding surface: a dome, grooved for the spine and open below.

    It is a true distance only near the surface.
    """
    level, across, along, semiaxis, groove = _cavity_terms(x, y, z)
    slope_x = 2 * x * (across / 132**2 + along / semiaxis / 500 - groove / 12 / 30)
    slope_y = along / semiaxis + groove / 12
    slope_z = 2 * _cube(np.maximum(z + 110, 0)) / (APEX_Z + 110) ** 4
    return (1 - level) * (level + 1e-4) / np.sqrt(slope_x * slope_x + slope_y * slope_y + slope_z * slope_z + 1e-12)


def lung_depth(x: np.ndarray, y: np.ndarray, z: np.ndarray, *, sliding: bool = False) -> np.ndarray:
    cage = cavity_depth(x, y, z) - 1 if sliding else _rib_cage(x, y, z)
    beside_mediastinum = np.abs(x) - 3 - 19 * np.exp(-np.square((y - 12) / 52))
    beside_spine = _length(x, 0.55 * (y - _SPINE_Y - 8)) - 25
    depth = _rounded_minimum(cage, beside_mediastinum, 16)
    depth = _rounded_minimum(depth, beside_spine, 10)
    depth = _rounded_minimum(depth, -_heart(x, y, z) - 3, 10)
    return _rounded_minimum(depth, -_abdomen(x, y, z), 6)


def tumour_depth(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Compute the depth within a ball in the right lower lobe."""
    centre_x, centre_y, centre_z = _TUMOUR_CENTRE
    return _TUMOUR_RADIUS - _length(_length(x - centre_x, y - centre_y), z - centre_z)


def fissure_distance(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Compute the distance to the oblique fissures."""
    return np.abs(0.6 * z - 0.8 * y + 14 + 0.002 * np.square(np.abs(x) - 60))


def body_without_lungs(x: np.ndarray, y: np.ndarray, z: np.ndarray, blur: float) -> np.ndarray:
    """Compute the Hounsfield units of everything but the lungs, their vessels and the airways."""
    skin, cage = _skin(x, y, z), _rib_cage(x, y, z)
    rib = np.minimum(_rib_hoops(y, z, cage), np.minimum(np.abs(x) - 20, y + 80))
    breastbone = np.minimum(5 - _length(0.36 * x, y + 97 - 0.0016 * np.square(np.maximum(z + 20, 0))), z + 60)
    bone = np.maximum(np.maximum(rib, _vertebrae(x, y, z)), breastbone)
    layers = (
        (skin, _FAT_HU),
        (np.minimum(skin - 9, -cage + 1), _MUSCLE_HU),
        (np.minimum(_abdomen(x, y, z), cage + 1), _LIVER_HU),
        (_heart(x, y, z), BLOOD_HU),
        (np.minimum(10.5 - _length(x - 9, y - 35), 68 - z), BLOOD_HU),
        (bone, _BONE_HU),
        (bone - 2.2, _MARROW_HU),
    )
    return _paint(np.full(cage.shape, AIR_HU, np.float32), layers, blur)


def chest_wall(x: np.ndarray, y: np.ndarray, z: np.ndarray, cavity: np.ndarray, blur: float) -> np.ndarray:
    """Compute the Hounsfield units outside the sliding surface. `cavity` is `cavity_depth` at the same points."""
    skin, bone = _skin(x, y, z), np.maximum(_ribs_and_sternum(x, y, z, cavity), _vertebrae(x, y, z))
    muscle = np.minimum(skin - 9, np.abs(_gyroid(x, y, z, 13)) - 1.5)
    layers = ((skin, _FAT_HU), (muscle, _MUSCLE_HU), (bone, _BONE_HU), (bone - 2.2, _MARROW_HU))
    return _paint(np.full(cavity.shape, AIR_HU, np.float32), layers, blur)


def viscera(x: np.ndarray, y: np.ndarray, z: np.ndarray, blur: float) -> np.ndarray:
    """Compute the Hounsfield units inside the sliding surface, without the lungs: organs in fat."""
    abdomen = _abdomen(x, y, z)
    liver = np.minimum(abdomen, np.minimum(0.8 * (-x - 0.6 * y) + 6, 0.8 * (z - 0.4 * x - 0.5 * y) + 115))
    layers = (
        (liver, _LIVER_HU),
        (
            np.minimum(liver - 4, 3.5 - _length(_gyroid(x, y, z, 9), _gyroid(y + 20, x, z, 12))),
            10.0,
        ),  # the liver's veins
        (np.minimum(abdomen - 4, 32 - _length(x - 58, _length(y + 24, z + 122))), 15.0),  # stomach
        (np.minimum(abdomen, 28 - _length(0.8 * (x - 88), _length(y - 36, 0.7 * (z + 130)))), 50.0),  # spleen
        (20 - _length(np.abs(x) - 50, _length(y - 52, 0.5 * (z + 165))), 30.0),  # kidneys
        (np.minimum(_heart(x, y, z), -abdomen - 3), BLOOD_HU),
        (np.minimum(10.5 - _length(x - 9, y - 29), 68 - z), BLOOD_HU),  # aorta
        (np.minimum(6 - _length(x + 11 + 3 * np.sin(z / 15), y - 26), abdomen + 150), _MUSCLE_HU),  # oesophagus
    )
    return _paint(np.full(abdomen.shape, _FAT_HU, np.float32), layers, blur)


def chest_regions(x: np.ndarray, y: np.ndarray, z: np.ndarray, *, margin: float) -> dict[str, np.ndarray]:
    """Mark which points lie in each part of the sliding chest, and further than `margin` from the sliding surface."""
    cavity, lung, spine = cavity_depth(x, y, z), lung_depth(x, y, z, sliding=True), _vertebrae(x, y, z)
    rib, inside, outside = _ribs_and_sternum(x, y, z, cavity), cavity > margin, cavity < -margin
    return {
        "pleura": inside & (cavity < 7) & (lung > 0),
        "spine": outside & (spine > 1),
        "rib": outside & (rib > 1) & (spine < 0),
        "wall": outside & (np.maximum(rib, spine) < -2) & (_skin(x, y, z) > 5),
        "organ": inside & (np.maximum(_abdomen(x, y, z), _heart(x, y, z)) > 3) & (viscera(x, y, z, 1) > 0),
    }


def _paint(hounsfield: np.ndarray, layers: Iterable[tuple[np.ndarray, float]], blur: float) -> np.ndarray:
    for depth, value in layers:
        hounsfield += cover(depth, blur) * (value - hounsfield)
    return hounsfield


def _skin(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 116 * (1 - np.cbrt(_cube(np.abs(x) / (160 + 5 * np.tanh(z / 60))) + _cube(np.abs(y) / 116)))


def _vertebrae(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.minimum(17 - _length(x, y - _SPINE_Y), 11 - np.abs(z % 27 - 13.5))


def _rib_hoops(y: np.ndarray, z: np.ndarray, cage: np.ndarray) -> np.ndarray:
    return 4.2 - _length(cage + 7, 0.62 * ((z - 0.35 * y) % 27 - 13.5))


def _ribs_and_sternum(x: np.ndarray, y: np.ndarray, z: np.ndarray, cavity: np.ndarray) -> np.ndarray:
    costal_arch = np.abs(x) - 12 - (y < 0) * np.maximum(-60 - z, 0)
    sternum = np.minimum(5 - _length(0.36 * x, cavity + 8), np.minimum(z + 60, -y - 45))
    ribs = np.minimum(_rib_hoops(y, z, cavity), np.minimum(costal_arch, 96 - y))  # further back, `cavity` reads short
    return np.maximum(ribs, sternum)


def _gyroid(x: np.ndarray, y: np.ndarray, z: np.ndarray, size: float) -> np.ndarray:
    """Estimate the signed distance to a sheet that curves in all directions, so that it shows motion along each."""
    x, y, z = x / size, y / size, z / size
    return 0.7 * size * (np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x))


def _rib_cage(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    across = np.square((np.abs(x) - 44) / 88) + np.square(y / 88)
    return 88 * (1 - np.sqrt(across + np.square(np.square(np.maximum(z + 110, 0) / 232))))


def _heart(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    leaning = x - 14 + 0.3 * (z + 45)
    return 48 * (1 - np.sqrt(np.square(leaning / 56) + np.square((y + 28) / 46) + np.square((z + 45) / 58)))


def _abdomen(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    dome = -76 - 6 * np.tanh(x / 40) - np.square(np.abs(x) - 52) / 135 - np.square(y + 14) / 190
    return 0.8 * (dome - z)


def _rounded_minimum(a: np.ndarray, b: np.ndarray, radius: float) -> np.ndarray:
    return np.minimum(a, b) - np.square(np.maximum(radius - np.abs(a - b), 0)) / (4 * radius)


def _length(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sqrt(a * a + b * b)


def _cube(a: np.ndarray) -> np.ndarray:
    return a * a * a
