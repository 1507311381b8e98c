"""Fold-free starts. Interpolating a map onto other control points can fold a cell that was close to it."""

import numpy as np
from scipy.ndimage import uniform_filter

from ..geometry.morphology import box_dilated
from ..transform.field import DisplacementField
from .terms.volume_change import least_terms

_SAFE_TERM = 1e-3
_SMOOTHING_ROUNDS = 30


def unfolded(y: DisplacementField) -> DisplacementField:
    """`y` itself if it does not fold. Otherwise it is smoothed around the folds and, as a last resort, scaled down."""
    if not np.isfinite(y.displacement).all():
        raise FloatingPointError("The displacement is not finite.")
    rounds = 0
    while (folded := ~(least_terms(y) > _SAFE_TERM)).any():
        displacement = y.displacement.copy()
        if rounds < _SMOOTHING_ROUNDS:
            near = box_dilated(np.pad(folded, (0, 1)), 2 + rounds // 5)
            box = tuple(slice(max(index.min() - 1, 0), index.max() + 2) for index in np.nonzero(near))
            for component in displacement:
                np.copyto(component[box], uniform_filter(component[box], 3, mode="nearest"), where=near[box])
        else:
            displacement += 0.1 * (displacement.mean((1, 2, 3), keepdims=True) - displacement)
        y = DisplacementField(y.grid, displacement)
        rounds += 1
    return y
