"""How many digits the displacement and the Jacobian keep."""

import numpy as np

from ..geometry.grid import Grid
from ..geometry.rounding import lazily_rounded
from ..geometry.volume import LazyVolume
from ..runtime import parallel
from ..transform.field import DisplacementField
from ..transform.sliding import SlidingField

_LUNGS_JACOBIAN_BITS = 13  # four decimals, as in the tables
_CHEST_JACOBIAN_BITS = 7  # within 0.4%: its own error is over 1%
_STEPS_PER_MM = np.float32(1024)


def round_displacement(field: DisplacementField) -> None:
    """Round a field in place, before any figure is taken from it. Only a chest's is large enough to need it."""

    def round_slab(slices: slice) -> None:
        values = field.displacement[:, slices]
        values[...] = (np.rint(values * _STEPS_PER_MM) + 0) / _STEPS_PER_MM  # -0 and 0 in turn would compress worse

    if isinstance(field, SlidingField):
        parallel.each(round_slab, field.grid.slabs())


def round_jacobian(field: DisplacementField, grid: Grid) -> LazyVolume:
    """Give the Jacobian on a grid, with the digits that its file has."""
    bits = _CHEST_JACOBIAN_BITS if isinstance(field, SlidingField) else _LUNGS_JACOBIAN_BITS
    return lazily_rounded(field.jacobian_on(grid), bits)
