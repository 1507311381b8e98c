"""The inhaled chest as functions of position, in the millimetres of a full-size chest (LPS).

A shape is given by its depth: about the distance to its surface, and positive inside.
"""

import numpy as np

AIR_HU = -1000.0
BLOOD_HU = 45.0
FIELD_OF_VIEW_MM = (348.0, 252.0, 294.0)

_FAT_HU, _MUSCLE_HU, _LIVER_HU, _MARROW_HU, _BONE_HU = -95.0, 40.0, 62.0, 220.0, 620.0
_SPINE_Y = 64.0


def cover(depth: np.ndarray, blur: float) -> np.ndarray:
    """The share of a voxel that a shape fills, when its edge is spread over the width `blur`."""
    return np.clip(depth / blur + 0.5, 0, 1)


def lung_depth(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    beside_mediastinum = np.abs(x) - 3 - 19 * np.exp(-np.square((y - 12) / 52))
    beside_spine = _length(x, 0.55 * (y - _SPINE_Y - 8)) - 25
    depth = _rounded_minimum(_rib_cage(x, y, z), beside_mediastinum, 16)
    depth = _rounded_minimum(depth, beside_spine, 10)
    depth = _rounded_minimum(depth, -_heart(x, y, z) - 3, 10)
    return _rounded_minimum(depth, -_abdomen(x, y, z), 6)


def fissure_distance(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The distance to the oblique fissures."""
    return np.abs(0.6 * z - 0.8 * y + 14 + 0.002 * np.square(np.abs(x) - 60))


def body_without_lungs(x: np.ndarray, y: np.ndarray, z: np.ndarray, blur: float) -> np.ndarray:
    """Hounsfield units of everything but the lungs, their vessels and the airways."""
    skin = 116 * (1 - np.cbrt(_cube(np.abs(x) / (160 + 5 * np.tanh(z / 60))) + _cube(np.abs(y) / 116)))
    cage = _rib_cage(x, y, z)
    between_ribs = (z - 0.35 * y) % 27 - 13.5
    rib = np.minimum(4.2 - _length(cage + 7, 0.62 * between_ribs), np.minimum(np.abs(x) - 20, y + 80))
    vertebra = np.minimum(17 - _length(x, y - _SPINE_Y), 11 - np.abs(z % 27 - 13.5))
    breastbone = np.minimum(5 - _length(0.36 * x, y + 97 - 0.0016 * np.square(np.maximum(z + 20, 0))), z + 60)
    bone = np.maximum(np.maximum(rib, vertebra), breastbone)
    layers = (
        (skin, _FAT_HU),
        (np.minimum(skin - 9, -cage + 1), _MUSCLE_HU),
        (np.minimum(_abdomen(x, y, z), cage + 1), _LIVER_HU),
        (_heart(x, y, z), BLOOD_HU),
        (np.minimum(10.5 - _length(x - 9, y - 35), 68 - z), BLOOD_HU),
        (bone, _BONE_HU),
        (bone - 2.2, _MARROW_HU),
    )
    hounsfield = np.full(cage.shape, AIR_HU, np.float32)
    for depth, value in layers:
        hounsfield += cover(depth, blur) * (value - hounsfield)
    return hounsfield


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
