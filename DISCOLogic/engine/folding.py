"""Keeps the optimiser clear of folds: at the start of a level, and in each line search."""

import numpy as np
from scipy import ndimage

from ..geometry.morphology import box_dilated
from ..transform.field import DisplacementField, Field
from .terms.volume_change import VolumeChange, least_terms

_FLAT = 0.02  # a cell's least term; below it, the slope of ψ would swamp what L-BFGS has learnt
_MOST_HELD_SHARE = 0.02  # of the cells; if more collapse, the step is too long
_SAFE_TERM = 1e-3
_SMOOTHING_ROUNDS = 30


def unfold(y: DisplacementField) -> DisplacementField:
    """Smooth a map around its folds and, as a last resort, scale it down. One that does not fold stays as it is.

    Interpolating a map onto other control points can fold a cell that was close to it.
    """
    if not np.isfinite(y.displacement).all():
        raise FloatingPointError("The displacement is not finite.")
    rounds = 0
    while (folded := ~(least_terms(y) > _SAFE_TERM)).any():
        displacement = y.displacement.copy()
        if rounds < _SMOOTHING_ROUNDS:
            near = box_dilated(np.pad(folded, (0, 1)), 2 + rounds // 5)
            box = tuple(slice(max(index.min() - 1, 0), index.max() + 2) for index in np.nonzero(near))
            for component in displacement:
                np.copyto(component[box], ndimage.uniform_filter(component[box], 3, mode="nearest"), where=near[box])
        else:
            displacement += 0.1 * (displacement.mean((1, 2, 3), keepdims=True) - displacement)
        y = DisplacementField(y.grid, displacement)
        rounds += 1
    return y


class FoldGuard:
    """Keeps a few collapsing cells from cutting short the step of all the others.

    It reads the cells' least terms from the objective's own V, after each of its evaluations.
    """

    def __init__(self, volume: VolumeChange) -> None:
        self._volume = volume
        self._floor = np.zeros_like(volume.least_terms)
        self._held = np.zeros(np.add(self._floor.shape, 1), bool)

    def accept(self) -> None:
        """Take the last evaluation as the next line search's start. A cell that is flat there may get no flatter."""
        self._floor = np.minimum(0.99 * self._volume.least_terms, _FLAT)
        self._held.fill(False)

    def refuses(self) -> bool:
        """Tell whether the last evaluation flattened a cell."""
        return bool(self._collapsing().any())

    def restrain(self, direction: Field) -> Field | None:
        """Move each cluster of cells that collapsed in this line search as one body, so that it keeps its shape."""
        cells = self._collapsing()
        if not 0 < np.count_nonzero(cells) <= max(_MOST_HELD_SHARE * cells.size, 8):
            return None
        for corner in np.ndindex(2, 2, 2):
            self._held[tuple(slice(at, at + count) for at, count in zip(corner, cells.shape, strict=True))] |= cells
        nodes = np.nonzero(self._held)
        clusters = ndimage.label(self._held)[0][nodes] - 1
        restrained = direction.copy()
        for component in restrained:
            component[nodes] = (np.bincount(clusters, component[nodes]) / np.bincount(clusters))[clusters]
        return restrained

    def _collapsing(self) -> np.ndarray:
        return ~(self._volume.least_terms >= self._floor)
