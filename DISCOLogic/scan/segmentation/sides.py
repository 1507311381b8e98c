"""Which parts of any lung mask are the right lung and which the left, from their shape and place."""

import numpy as np
from scipy import ndimage

from ...geometry.components import ConnectedComponents
from ...geometry.distance import fill_from_nearest
from ...geometry.morphology import AXIAL, bounding_box, eroded
from ...geometry.volume import Volume

RIGHT, LEFT = 1, 2
LUNG_NAMES = {RIGHT: "right lung", LEFT: "left lung"}

_COARSE_VOXELS = 80_000  # about 4 mm apart in an adult
_LEAST_CORE_SHARE = 0.01  # smaller ones are crumbs between the vessels
_LEAST_LUNG_SHARE = 0.05  # of both lungs; the trachea has less
_LEAST_SEPARATION = 2  # summed standard deviations; two lungs have 2.1 to 4, and the halves of a solid body √3


def coarse_mask(mask: Volume) -> Volume:
    """Take the labels around the lungs at every n-th voxel, a few millimetres apart in an adult."""
    step_mm = np.cbrt(np.count_nonzero(mask.values) * mask.grid.cell_volume / _COARSE_VOXELS)
    coarse = mask.subsampled(step_mm)
    coarse = coarse if coarse.values.any() else mask
    box = coarse.cropped(bounding_box(coarse.values, 3))
    return box.with_values(np.ascontiguousarray(box.values))


def cores_by_side(mask: Volume) -> Volume | None:
    """Label a coarse mask RIGHT or LEFT, but for as much of the lungs' rims as had to go to part them.

    It is None unless two lungs can be told apart.
    """
    if (table := sides_of_parts(mask)) is not None:
        return mask.with_values(table[mask.values])
    cores = lungs = mask.values > 0
    while cores.any():  # lungs that touch come apart as they shrink
        in_pieces = ConnectedComponents(cores)
        is_large = in_pieces.sizes() > _LEAST_CORE_SHARE * np.count_nonzero(cores)
        if np.count_nonzero(is_large) > 1:
            parts = mask.with_values(ndimage.label(in_pieces.to_mask(is_large))[0].astype(np.uint8))
            if (table := sides_of_parts(mask.with_values(fill_from_nearest(parts).values * lungs))) is not None:
                return mask.with_values(table[parts.values])
        cores = eroded(np.pad(cores, 1), 1)[1:-1, 1:-1, 1:-1]
    return None


def sides_of_parts(parts: Volume) -> np.ndarray | None:
    """Give the side of each label, if the labels make up two bodies side by side.

    These lie along x or, if the patient lies on one side and the header does not say so, along y.
    """
    members, positions = parts.values[parts.values > 0], parts.points()
    counts = np.bincount(members, minlength=256)
    labels = np.flatnonzero(counts)
    powers = np.column_stack([np.ones(len(members)), positions, positions[:, 1:] ** 2, positions[:, 1:].prod(axis=1)])
    moments = np.stack([np.bincount(members, power, 256) for power in powers.T], 1)
    best, table = 0.0, None
    for axis in AXIAL:
        order = labels[np.argsort(moments[labels, 1 + axis] / counts[labels])]
        for gap in range(1, len(order)):
            right, left = order[:gap], order[gap:]
            if (merit := _merit_as_lungs(moments[right].sum(axis=0), moments[left].sum(axis=0), axis)) > best:
                best, table = merit, np.zeros(256, np.uint8)
                table[right], table[left] = RIGHT, LEFT
    return table


def _merit_as_lungs(first: np.ndarray, second: np.ndarray, axis: int) -> float:
    """Give the variance between two bodies, as in Otsu's method, or 0 unless they lie well apart along an axis.

    Each is given by its sums of 1, z, y, x, y², x² and yx.
    """
    means = np.array([first[1:] / first[0], second[1:] / second[0]])
    _, y, x = offset = means[1, :3] - means[0, :3]
    if np.abs(offset).argmax() != axis or min(first[0], second[0]) < _LEAST_LUNG_SHARE * (first[0] + second[0]):
        return 0.0
    variances = means[:, 3:] @ (y * y, x * x, 2 * y * x) - (means[:, 1:3] @ (y, x)) ** 2  # of the product with (y, x)
    is_apart = y * y + x * x > _LEAST_SEPARATION * np.sqrt(variances.clip(0)).sum()
    return float(is_apart * first[0] * second[0] * (y * y + x * x))
