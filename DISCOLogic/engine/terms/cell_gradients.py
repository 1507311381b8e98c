"""∇y and log det ∇y at the middle of control cells, a strip at a time, and the chain rule back to the control points.

The parts that kernels share are inlined. As kernels of their own, they would be rounded one way in the run that
compiles them, and another in later runs.
"""

import numpy as np

from ...geometry.grid import Grid
from ...runtime.lanes import LANES, Lanes, in_all_lanes, load, load_some, registers, store, store_some, where
from ...runtime.parallel import inlined, kernel
from ...transform.field import Field
from .strips import Strips

_LEAST_JACOBIAN = 0.01  # without V a cell may fold; it then has this value, and no derivative


@kernel
def _corner(field: Field, component: int, corner: int, strips: np.ndarray, n: int) -> int:
    z, y, x = strips[n, 0] + corner // 4, strips[n, 1] + corner // 2 % 2, strips[n, 2] + corner % 2
    return ((component * field.shape[1] + z) * field.shape[2] + y) * field.shape[3] + x


@inlined
def cell_gradients(displacement: Field, strips: np.ndarray, n: int, per_edges: np.ndarray, rows: Lanes) -> None:
    """Set rows[3 i + j] to the derivative of y's component i along axis j.

    `per_edges` is a quarter over the spacing.
    """
    for i in range(3):
        along_z = along_y = along_x = in_all_lanes(0)
        for corner in range(8):
            at = _corner(displacement, i, corner, strips, n)
            u = load_some(displacement, at, displacement.size - at)
            along_z += (corner // 4 * 2 - 1) * u
            along_y += (corner // 2 % 2 * 2 - 1) * u
            along_x += (corner % 2 * 2 - 1) * u
        rows[3 * i], rows[3 * i + 1], rows[3 * i + 2] = (
            per_edges[0] * along_z,
            per_edges[1] * along_y,
            per_edges[2] * along_x,
        )
        rows[4 * i] += 1


@inlined
def add_to_corners(gradient: Field, strips: np.ndarray, n: int, per_edges: np.ndarray, by_rows: Lanes) -> None:
    """Apply the chain rule to a strip of cells.

    `by_rows` is an energy's derivative by `cell_gradients`, and 0 in lanes that hold no cell.
    """
    for corner in range(8):
        for i in range(3):
            pull = (corner // 4 * 2 - 1) * (per_edges[0] * by_rows[3 * i])
            pull += (corner // 2 % 2 * 2 - 1) * (per_edges[1] * by_rows[3 * i + 1])
            pull += (corner % 2 * 2 - 1) * (per_edges[2] * by_rows[3 * i + 2])
            at = _corner(gradient, i, corner, strips, n)
            store_some(gradient, at, load_some(gradient, at, gradient.size - at) + pull, gradient.size - at)


def cell_grid(controls: Grid) -> Grid:
    """Return the middles of the control cells."""
    return controls.subgrid((0.5, 0.5, 0.5), np.subtract(controls.shape, 1))


class LogJacobian:
    """One value for each cell that `cells` marks, in the order of `array[cells]`."""

    def __init__(self, controls: Grid, cells: np.ndarray) -> None:
        strips, self._per_edges = Strips(cells), (0.25 / controls.spacing).astype(np.float32)
        self._strips, self._cells = strips.rows, np.flatnonzero(strips.ones())
        self._determinants, self._force = np.zeros((2, len(strips) * LANES), np.float32)
        self._slopes = np.empty((len(strips), 9, LANES), np.float32)

    def __call__(self, displacement: Field) -> np.ndarray:
        _evaluate(displacement, self._strips, self._per_edges, self._determinants, self._slopes)
        return np.log(self._determinants[self._cells])

    def pull_back(self, force: np.ndarray, gradient: Field) -> None:
        """Add an energy's derivative by the control points, given its derivative by the last values."""
        self._force[self._cells] = force
        _pull_back(self._force, self._strips, self._per_edges, self._slopes, gradient)


@kernel
def _evaluate(
    displacement: Field, strips: np.ndarray, per_edges: np.ndarray, determinants: np.ndarray, slopes: np.ndarray
) -> None:
    """Compute the determinants, and as `slopes` their logarithms' derivatives by ∇y."""
    f, cofactors = registers(9), registers(9)
    for n in range(len(strips)):
        cell_gradients(displacement, strips, n, per_edges, f)
        for i in range(3):
            for j in range(3):
                a, b, c, d = (i + 1) % 3 * 3, (i + 2) % 3 * 3, (j + 1) % 3, (j + 2) % 3
                cofactors[3 * i + j] = f[a + c] * f[b + d] - f[a + d] * f[b + c]
        determinant = f[0] * cofactors[0] + f[1] * cofactors[1] + f[2] * cofactors[2]
        folded = determinant < _LEAST_JACOBIAN
        store(determinants, n * LANES, where(folded, _LEAST_JACOBIAN, determinant))
        for entry in range(9):
            store(slopes, (9 * n + entry) * LANES, where(folded, 0, cofactors[entry] / determinant))


@kernel
def _pull_back(
    force: np.ndarray, strips: np.ndarray, per_edges: np.ndarray, slopes: np.ndarray, gradient: Field
) -> None:
    by_rows = registers(9)
    for n in range(len(strips)):
        for entry in range(9):
            by_rows[entry] = load(force, n * LANES) * load(slopes, (9 * n + entry) * LANES)
        add_to_corners(gradient, strips, n, per_edges, by_rows)
