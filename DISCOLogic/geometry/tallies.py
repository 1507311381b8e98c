"""Counts of a shape's voxels, plane by plane. NumPy's own sums along an axis take ten times as long."""

import numpy as np

from .bits import packed, touching
from .grid import Box

_FEW_LABELS = 8  # so few are counted sooner one by one
_CHUNK_VOXELS = 1 << 18


def areas(shape: np.ndarray) -> np.ndarray:
    """Count how many voxels of each slice are not zero."""
    return np.array([np.count_nonzero(plane) for plane in shape])


def label_counts(labels: np.ndarray) -> np.ndarray:
    """Count how many voxels of a contiguous uint8 volume have each of the 256 labels. 0 is not counted."""
    counts = np.zeros(256, np.int64)
    for chunk in np.array_split(labels.ravel(), labels.size // _CHUNK_VOXELS + 1):
        if (highest := int(chunk.max())) > _FEW_LABELS:
            counts += np.bincount(chunk[chunk > 0], minlength=256)
        else:
            counts[1 : highest + 1] += np.array([np.count_nonzero(chunk == n + 1) for n in range(highest)], np.int64)
    return counts


def profiles(shape: np.ndarray) -> list[np.ndarray]:
    """Count a boolean volume's voxels in each plane, along each of its three axes."""
    octets = shape.view(np.uint8)
    shadow = np.zeros(shape.shape[1:], np.int64)
    for start in range(0, len(shape), 255):
        shadow += octets[start : start + 255].sum(axis=0, dtype=np.uint8)
    return [areas(shape), shadow.sum(axis=1), shadow.sum(axis=0)]


def run_counts(shape: np.ndarray) -> list[int]:
    """Count the unbroken runs of a shape's voxels along each axis."""
    words = packed(shape, 1)
    voxels = int(np.bitwise_count(words).sum())
    return [voxels - joined for joined in touching(words, words)]


def centre(shape: np.ndarray, box: Box | None = None) -> np.ndarray:
    position = np.array([np.average(np.arange(len(profile)), weights=profile) for profile in profiles(shape)])
    return position + [side.start for side in box] if box else position
