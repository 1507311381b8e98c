"""Ways to give each voxel of a cropped lung mask a label, without making an image of those labels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.volume import Volume
from ...scan.lungs import Lungs

SAME_LABELS = np.arange(256, dtype=np.uint8)


class Labelling(NamedTuple):
    """Gives each lung voxel in some slices of the cropped mask the label `table[keys(slices)]`."""

    keys: Callable[[slice], np.ndarray]
    table: np.ndarray = SAME_LABELS


def by_label(lungs: Lungs, table: np.ndarray = SAME_LABELS) -> Labelling:
    """Translate the mask's own labels."""
    return Labelling(lungs.mask.values.__getitem__, table)


def by_place(lungs: Lungs, labels: Volume) -> Labelling:
    """Take the nearest of labels that lie on the coarse mask's grid."""
    axes = zip(lungs.mask.grid.axis_indices_in(labels.grid) or (), labels.grid.shape, strict=True)
    z, y, x = (np.rint(indices).astype(int).clip(0, count - 1) for indices, count in axes)
    return Labelling(lambda slab: labels.values[z[slab]].take(x, axis=2).take(y, axis=1))


def by_side(lungs: Lungs) -> Labelling | None:
    """Label each voxel RIGHT or LEFT, if the two lungs can be told apart."""
    if lungs.side_of_label is not None:
        return by_label(lungs, lungs.side_of_label)
    return None if lungs.sides is None else by_place(lungs, lungs.sides)
