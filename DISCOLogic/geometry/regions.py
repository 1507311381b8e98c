"""Sets of voxels, kept as runs along x so that kernels skip the rest and still vectorise."""

from typing import NamedTuple

import numpy as np


class Region(NamedTuple):
    """Row `z * height + y` holds the runs `first_run[row]` up to `first_run[row + 1]`, each a (start, stop) in x."""

    first_run: np.ndarray
    runs: np.ndarray

    @classmethod
    def of(cls, voxels: np.ndarray) -> "Region":
        rows = voxels.reshape(-1, voxels.shape[2])
        changes = np.empty((len(rows), rows.shape[1] + 1), bool)
        changes[:, 0], changes[:, -1] = rows[:, 0], rows[:, -1]
        np.not_equal(rows[:, 1:], rows[:, :-1], out=changes[:, 1:-1])
        row, x = np.divmod(np.flatnonzero(changes), changes.shape[1])
        return cls(np.searchsorted(row[::2], np.arange(len(rows) + 1)), x.reshape(-1, 2))


def dilate(voxels: np.ndarray, steps: int | np.ndarray = 1) -> np.ndarray:
    """Grow a set of voxels by a box that reaches so many steps along each axis."""
    grown = voxels.copy()
    for axis, count in enumerate(np.broadcast_to(steps, 3)):
        view = np.moveaxis(grown, axis, 0)
        for _ in range(count):
            view[1:] |= view[:-1].copy(order="K")
            view[:-1] |= view[1:].copy(order="K")
    return grown
