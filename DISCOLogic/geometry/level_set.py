"""Surfaces that are given as the zero of a function on a grid, which is positive inside."""

import numpy as np
from scipy import ndimage

from .morphology import dilated


def signed_distance(level: np.ndarray) -> np.ndarray:
    """The distance in voxels to a smooth function's zero, taken as a tangent disc at each voxel beside it."""
    inside = level > 0
    band = dilated(inside, 1) & dilated(~inside, 1)
    nearest = ndimage.distance_transform_edt(~band, return_distances=False, return_indices=True)
    voxels = np.ravel_multi_index(tuple(nearest), level.shape)
    gradient = np.stack([slope.take(voxels) for slope in np.gradient(level)])
    steepness = np.linalg.norm(gradient, axis=0) + 1e-6
    offset = (np.indices(level.shape, np.int32) - nearest).astype(np.float32)
    along = (gradient * offset).sum(axis=0) / steepness
    aside = np.maximum(np.square(offset).sum(axis=0) - np.square(along) - 2, 0)
    return np.copysign(np.sqrt(np.square(level.take(voxels) / steepness + along) + aside), level)


def rounded_intersection(a: np.ndarray, b: np.ndarray, radius: float) -> np.ndarray:
    """What lies inside both of two signed distances, with a fillet where their surfaces meet."""
    return np.minimum(a, b) - np.square(np.maximum(radius - np.abs(a - b), 0)) / (4 * radius)
