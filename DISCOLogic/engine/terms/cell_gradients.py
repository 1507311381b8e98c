"""∇y at the middle of control cells, a strip at a time, and the chain rule back to the control points.

Both are inlined. As kernels, they would be rounded one way in the run that compiles them, and another in later runs.
"""

import numpy as np

from ...runtime.lanes import Lanes, in_all_lanes, load_some, store_some
from ...runtime.parallel import inlined, kernel
from ...transform.field import Field


@kernel
def _corner(field: Field, component: int, corner: int, strips: np.ndarray, n: int) -> int:
    z, y, x = strips[n, 0] + corner // 4, strips[n, 1] + corner // 2 % 2, strips[n, 2] + corner % 2
    return ((component * field.shape[1] + z) * field.shape[2] + y) * field.shape[3] + x


@inlined
def cell_gradients(displacement: Field, strips: np.ndarray, n: int, per_edges: np.ndarray, rows: Lanes) -> None:
    """rows[3 i + j] is the derivative of y's component i along axis j. `per_edges` is a quarter over the spacing."""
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
    """`by_rows` is an energy's derivative by `cell_gradients`, and 0 in lanes that hold no cell."""
    for corner in range(8):
        for i in range(3):
            pull = (corner // 4 * 2 - 1) * (per_edges[0] * by_rows[3 * i])
            pull += (corner // 2 % 2 * 2 - 1) * (per_edges[1] * by_rows[3 * i + 1])
            pull += (corner % 2 * 2 - 1) * (per_edges[2] * by_rows[3 * i + 2])
            at = _corner(gradient, i, corner, strips, n)
            store_some(gradient, at, load_some(gradient, at, gradient.size - at) + pull, gradient.size - at)
