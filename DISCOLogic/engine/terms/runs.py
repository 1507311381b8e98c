"""Sets of voxels, run-length encoded along x so that kernels skip the rest and still vectorise."""

from typing import NamedTuple

import numpy as np


class Runs(NamedTuple):
    """Row `z * height + y` holds the runs `first_run[row]` up to `first_run[row + 1]`, each a (start, stop) in x."""

    first_run: np.ndarray
    runs: np.ndarray

    @classmethod
    def of(cls, voxels: np.ndarray) -> "Runs":
        rows = voxels.reshape(-1, voxels.shape[2])
        changes = np.empty((len(rows), rows.shape[1] + 1), bool)
        changes[:, 0], changes[:, -1] = rows[:, 0], rows[:, -1]
        np.not_equal(rows[:, 1:], rows[:, :-1], out=changes[:, 1:-1])
        row, x = np.divmod(np.flatnonzero(changes), changes.shape[1])
        return cls(np.searchsorted(row[::2], np.arange(len(rows) + 1)), x.reshape(-1, 2))
