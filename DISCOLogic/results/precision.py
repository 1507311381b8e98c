"""How many digits the displacement and the Jacobian keep."""

import numpy as np

from ..geometry.grid import Grid
from ..geometry.rounding import lazily_rounded
from ..geometry.volume import LazyVolume
from ..runtime import parallel
from ..transform.field import DisplacementField
from ..transform.sliding import SlidingField

_LUNGS_JACOBIAN_BITS = 13  # the first release's Jacobians are reproduced to four decimals
_CHEST_JACOBIAN_BITS = 7  # within 0.4%: its own error is over 1%
_STEPS_PER_MM = np.float32(1024)


def round_displacement(field: DisplacementField) -> None:
    """In place, before any figure is taken from it. Only a chest's field is large enough to need it."""

    def round_slab(slices: slice) -> None:
        for values in field.displacement[:, slices]:
            values *= _STEPS_PER_MM
            np.rint(values, out=values)
            values += 0  # -0 and 0 in turn would compress worse
            values /= _STEPS_PER_MM

    if isinstance(field, SlidingField):
        parallel.each(round_slab, field.grid.slabs())


def jacobian_map(field: DisplacementField, grid: Grid) -> LazyVolume:
    """A chest's is that of its file. That of the lungs alone keeps all its digits, as in the first release."""
    return jacobian_file(field, grid) if isinstance(field, SlidingField) else field.jacobian_on(grid)


def jacobian_file(field: DisplacementField, grid: Grid) -> LazyVolume:
    bits = _CHEST_JACOBIAN_BITS if isinstance(field, SlidingField) else _LUNGS_JACOBIAN_BITS
    return lazily_rounded(field.jacobian_on(grid), bits)
