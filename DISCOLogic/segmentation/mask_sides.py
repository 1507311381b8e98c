"""Which parts of any lung mask are the right lung and which the left, from their shape and place."""

import numpy as np
from scipy import ndimage

from ..geometry.morphology import bounding_box, eroded, nearest_filled
from ..geometry.pieces import Pieces
from ..geometry.volume import Volume
from .sides import LEFT, RIGHT

_COARSE_VOXELS = 80_000
_MOST_EROSIONS = 6
_LEAST_CORE_SHARE = 0.01


def coarse_mask(mask: Volume) -> Volume:
    """The labels around the lungs at every n-th voxel, a few millimetres apart in an adult."""
    step_mm = np.cbrt(np.count_nonzero(mask.values) * mask.grid.cell_volume / _COARSE_VOXELS)
    coarse = mask.subsampled(step_mm)
    coarse = coarse if coarse.values.any() else mask
    box = coarse.cropped(bounding_box(coarse.values, 3))
    return box.with_values(np.ascontiguousarray(box.values))


def nearer_lung(mask: Volume) -> Volume | None:
    """RIGHT or LEFT for every voxel of a coarse mask. None unless two lungs can be told apart."""
    cores = cores_by_side(mask)
    return cores and nearest_filled(cores)


def cores_by_side(mask: Volume) -> Volume | None:
    """As `nearer_lung`, but 0 around the lungs, and in as much of their rims as had to go to part them."""
    if (table := sides_of_parts(mask)) is not None:
        return mask.with_values(table[mask.values])
    cores = mask.values > 0
    for _ in range(_MOST_EROSIONS + 1):  # lungs that touch come apart as they shrink
        sizes = Pieces(cores).sizes()
        if np.count_nonzero(sizes > _LEAST_CORE_SHARE * sizes.sum()) > 1:
            parts = ndimage.label(cores)[0]
            if (table := sides_of_parts(mask.with_values(parts), _LEAST_CORE_SHARE)) is not None:
                return mask.with_values(table[parts])
        cores = eroded(np.pad(cores, 1), 1)[1:-1, 1:-1, 1:-1]
    return None


def sides_of_parts(parts: Volume, least_share: float = 0.0) -> np.ndarray | None:
    """The side of each part, if they make up two bodies that lie side by side. Parts that are too small get 0."""
    members = parts.values[parts.values > 0]
    counts = np.bincount(members, minlength=256)
    large = np.flatnonzero(counts > least_share * len(members))
    if len(large) < 2:
        return None
    positions = parts.points()
    centres = np.bincount(members, positions[:, 2])[large] / counts[large]
    ordered = np.sort(centres)
    table = np.zeros(len(counts), np.uint8)
    table[large] = np.where(centres <= ordered[np.diff(ordered).argmax()], RIGHT, LEFT)
    right, left = (positions[table[members] == side] for side in (RIGHT, LEFT))
    if min(len(right), len(left)) < 0.1 * len(members):
        return None
    offset = left.mean(axis=0) - right.mean(axis=0)
    # Two lungs are 2 to 3 summed standard deviations apart along x, and the lobes of one lung less than 1.
    apart = offset[2] > 1.6 * (right[:, 2].std() + left[:, 2].std()) and offset[2] > 0.8 * np.linalg.norm(offset)
    return table if apart else None
