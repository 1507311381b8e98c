"""log det ∇y at the middle of control cells, and the chain rule back to the control points."""

import numpy as np

from ...geometry.grid import Grid
from ...runtime.parallel import kernel, over_alternate_slabs, over_slabs
from ...transform.field import Field

_LEAST_JACOBIAN = 0.01  # without V a cell may fold; it then has this value, and no derivative
_SLABS = 4


def cell_grid(controls: Grid) -> Grid:
    """The middles of the control cells."""
    return controls.subgrid((0.5, 0.5, 0.5), np.subtract(controls.shape, 1))


class LogJacobian:
    """One value for each cell that `cells` marks, in the order of `array[cells]`."""

    def __init__(self, controls: Grid, cells: np.ndarray) -> None:
        self._cells, self._per_edges = np.ascontiguousarray(np.argwhere(cells)), 0.25 / controls.spacing
        self._first_cell = np.searchsorted(self._cells[:, 0], np.arange(controls.shape[0]))
        self._slopes = np.empty((len(self._cells), 3, 3))

    def __call__(self, displacement: Field) -> np.ndarray:
        values = np.empty(len(self._cells))
        arguments = displacement, self._cells, self._per_edges, values, self._slopes
        if len(values):
            over_slabs(_evaluate, len(values), *arguments, slabs=_SLABS)
        return values

    def pull_back(self, force: np.ndarray, gradient: Field) -> None:
        """Given an energy's derivative by the last values, add its derivative by the control points."""
        arguments = force, self._first_cell, self._cells, self._slopes, gradient
        over_alternate_slabs(_pull_back, len(self._first_cell) - 1, *arguments, slabs=_SLABS)


@kernel
def _evaluate(
    start: int,
    stop: int,
    displacement: Field,
    cells: np.ndarray,
    per_edges: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """slopes[cell, i, j] is the value's derivative by the rise of component i over one of the edges along j."""
    f = np.empty((3, 3))
    for cell in range(start, stop):
        z, y, x, cofactors = cells[cell, 0], cells[cell, 1], cells[cell, 2], slopes[cell]
        for i in range(3):
            along_z, along_y, along_x = 0.0, 0.0, 0.0
            for corner in range(8):
                dz, dy, dx = corner >> 2, corner >> 1 & 1, corner & 1
                u = displacement[i, z + dz, y + dy, x + dx]
                along_z += (2 * dz - 1) * u
                along_y += (2 * dy - 1) * u
                along_x += (2 * dx - 1) * u
            f[i, 0], f[i, 1], f[i, 2] = along_z * per_edges[0], along_y * per_edges[1], along_x * per_edges[2]
            f[i, i] += 1
        for i in range(3):
            for j in range(3):
                a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
                cofactors[i, j] = f[a, c] * f[b, d] - f[a, d] * f[b, c]
        determinant = f[0, 0] * cofactors[0, 0] + f[0, 1] * cofactors[0, 1] + f[0, 2] * cofactors[0, 2]
        values[cell] = np.log(max(determinant, _LEAST_JACOBIAN))
        inverse = 1 / determinant if determinant > _LEAST_JACOBIAN else 0.0
        for i in range(3):
            for j in range(3):
                cofactors[i, j] *= inverse * per_edges[j]


@kernel
def _pull_back(
    start: int,
    stop: int,
    force: np.ndarray,
    first_cell: np.ndarray,
    cells: np.ndarray,
    slopes: np.ndarray,
    gradient: Field,
) -> None:
    for cell in range(first_cell[start], first_cell[stop]):
        z, y, x, pull = cells[cell, 0], cells[cell, 1], cells[cell, 2], force[cell]
        for i in range(3):
            by_z, by_y, by_x = pull * slopes[cell, i, 0], pull * slopes[cell, i, 1], pull * slopes[cell, i, 2]
            for corner in range(8):
                dz, dy, dx = corner >> 2, corner >> 1 & 1, corner & 1
                gradient[i, z + dz, y + dy, x + dx] += (2 * dz - 1) * by_z + (2 * dy - 1) * by_y + (2 * dx - 1) * by_x
