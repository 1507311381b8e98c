"""Slabs from another moment of the breath: finds them by their motion, and takes that from the other phases.

A phase's map is close to a weighted mean of the other phases' maps, with the same weights everywhere. In a sorting
artefact it is not. That shows an offset too small to leave a clear step between the slices.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...geometry.grid import Grid

Span = tuple[float, float]
"""The z between which a phase's anatomy is out of place, in its own scan."""

_TAPER_MM = 10.0
_RIDGE_MM = 0.1  # neighbouring phases are so alike that a plain regression would fit their noise
_FEWEST_PREDICTORS, _FEWEST_NODES = 3, 100
_FEWEST_PHASES_TO_JUDGE = 6
_LEAST_AREA_MM2, _LEAST_OFFSET_MM, _LEAST_RATIO = 2000.0, 1.5, 4.0
_REWEIGHTINGS = 3


class PhaseMotion:
    """Displacements (phases, 3, z, y, x) on a grid, whose `known` nodes are to be trusted but for artefacts."""

    def __init__(self, displacements: np.ndarray, grid: Grid, known: np.ndarray) -> None:
        self.displacements, self.grid, self._known = displacements, grid, known
        self._heights = grid.origin[0] + grid.spacing[0] * np.arange(grid.shape[0], dtype=np.float32)[:, None, None]

    def with_stray_slabs(self, artefacts: Sequence[Sequence[Span]]) -> list[list[Span]]:
        """Give the artefacts of each phase, with those added that its motion shows.

        A stray slab also upsets the prediction of its neighbours, though less. So the worst is taken out first.
        """
        found = [list(spans) for spans in artefacts]
        while len(found) >= _FEWEST_PHASES_TO_JUDGE:
            offsets = np.array([self._offsets(phase, found) for phase in range(len(found))])
            phase, layer = np.unravel_index(offsets.argmax(), offsets.shape)
            if offsets.max() < _LEAST_OFFSET_MM or offsets.max() < _LEAST_RATIO * np.median(offsets[offsets > 0]):
                break
            runs = ndimage.label(offsets[phase] > offsets.max() / 2)[0]
            z = (self._heights + self.displacements[phase, 0])[self._known & (runs == runs[layer])[:, None, None]]
            found[phase].append((float(z.min()) - _TAPER_MM / 2, float(z.max()) + _TAPER_MM / 2))
        return found

    def impute_motion(self, artefacts: Sequence[Sequence[Span]], reference: int) -> np.ndarray:
        """Let each phase but the reference move, within its artefacts, as the phases that have none there predict."""
        mended, spoiled = self.displacements.copy(), self._spoiled(artefacts)
        for phase, spans in enumerate(artefacts):
            for span in spans if phase != reference else ():
                share = self._within(phase, span)
                core = (share == 1) & self._known
                others = [other for other, each in enumerate(spoiled) if other != phase and not each[core].any()]
                nodes = self._known & ~spoiled[[phase, *others]].any(0)
                if len(others) >= _FEWEST_PREDICTORS and np.count_nonzero(nodes) >= _FEWEST_NODES:
                    weights = _mean_weights(self.displacements[:, :, nodes], phase, others)
                    mended[phase] += share * (np.tensordot(weights, self.displacements[others], 1) - mended[phase])
        return mended

    def _within(self, phase: int, span: Span) -> np.ndarray:
        z = self._heights + self.displacements[phase, 0]
        return np.clip(1 + np.minimum(z - span[0], span[1] - z) / _TAPER_MM, 0, 1)

    def _spoiled(self, artefacts: Sequence[Sequence[Span]]) -> np.ndarray:
        spoiled = np.zeros((len(artefacts), *self.grid.shape), bool)
        for phase, spans in enumerate(artefacts):
            for span in spans:
                spoiled[phase] |= self._within(phase, span) > 0
        return spoiled

    def _offsets(self, phase: int, artefacts: Sequence[Sequence[Span]]) -> np.ndarray:
        """Measure how far each layer of nodes lies from its prediction, on average, or give 0 if that is unknown."""
        nodes = self._known & ~self._spoiled(artefacts).any(0)
        counts = nodes.sum((1, 2))
        if counts.sum() < _FEWEST_NODES:
            return np.zeros(len(counts))
        samples, others = self.displacements[:, :, nodes], [each for each in range(len(artefacts)) if each != phase]
        misses = samples[phase] - np.tensordot(_mean_weights(samples, phase, others), samples[others], 1)
        layers = np.nonzero(nodes)[0]
        sums = np.linalg.norm([np.bincount(layers, miss, len(counts)) for miss in misses], axis=0)
        return sums / np.maximum(counts, 1) * (counts * self.grid.spacing[1:].prod() >= _LEAST_AREA_MM2)


def _mean_weights(samples: np.ndarray, phase: int, others: Sequence[int]) -> np.ndarray:
    """Find the weights, with a sum of 1, by which `others` come nearest to `phase` in samples (phases, 3, N).

    They minimise the sum of distances and not of their squares, which a slab would rule.
    """
    steps = (samples[others] - samples[phase]).astype(float)
    trust = np.ones(samples.shape[2])
    for _ in range(_REWEIGHTINGS):
        scaled = (steps * np.sqrt(trust / trust.sum())).reshape(len(others), -1)
        weights = np.linalg.solve(scaled @ scaled.T + _RIDGE_MM**2 * np.eye(len(others)), np.ones(len(others)))
        weights /= weights.sum()
        trust = 1 / np.maximum(np.linalg.norm(np.tensordot(weights, steps, 1), axis=0), _RIDGE_MM)
    return weights.astype(np.float32)
