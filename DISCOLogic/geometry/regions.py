"""Sets of voxels, kept as runs along x so that kernels skip the rest and still vectorise."""

from typing import NamedTuple

import numpy as np

from ..parallel import over_slabs
from .grid import Grid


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
    reach = np.broadcast_to(steps, 3)
    grown = np.empty_like(voxels)

    def grow(start: int, stop: int) -> None:
        first = max(start - reach[0], 0)
        slab = voxels[first : stop + reach[0]].copy()
        for axis, count in enumerate(reach):
            view = np.moveaxis(slab, axis, 0)
            for _ in range(count):
                view[1:] |= view[:-1].copy(order="K")
                view[:-1] |= view[1:].copy(order="K")
        grown[start:stop] = slab[start - first : stop - first]

    over_slabs(grow, len(voxels), slabs=1 + voxels.size // 1_000_000)
    return grown


def with_margin(voxels: np.ndarray, grid: Grid, margin_mm: float) -> np.ndarray:
    """Grow a set of voxels or, for a negative margin, shrink it. The grid's own edge does not eat into it."""
    steps = (abs(margin_mm) / grid.spacing + 0.499).astype(int)
    return dilate(voxels, steps) if margin_mm >= 0 else ~dilate(~voxels, steps)
