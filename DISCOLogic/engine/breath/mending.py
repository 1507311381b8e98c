"""Takes a phase's motion within a sorting artefact from the phases that have none there."""

from collections.abc import Sequence

import numpy as np

from ...geometry.grid import Grid

Span = tuple[float, float]

_TAPER_MM = 10.0
_RIDGE_MM = 0.1  # neighbouring phases are so alike that a plain regression would fit their noise
_FEWEST_PREDICTORS, _FEWEST_NODES = 2, 100


def mended(
    displacements: np.ndarray, grid: Grid, artefacts: Sequence[Sequence[Span]], reference: int, known: np.ndarray
) -> np.ndarray:
    """For displacements (phases, 3, z, y, x), and the z of each phase's artefacts in its own scan.

    Beyond the slab, a phase's map is close to a weighted sum of the others'. The weights are fitted on the `known`
    nodes there, and that sum then stands in for the map within the slab.
    """
    heights = grid.origin[0] + grid.spacing[0] * np.arange(grid.shape[0], dtype=np.float32)[:, None, None]

    def within(phase: int, span: Span) -> np.ndarray:
        z = heights + displacements[phase, 0]
        return np.clip(1 + np.minimum(z - span[0], span[1] - z) / _TAPER_MM, 0, 1)

    moving = [phase for phase in range(len(displacements)) if phase != reference]
    spoiled = {phase: sum((within(phase, span) > 0 for span in artefacts[phase]), known & False) for phase in moving}
    mended = displacements.copy()
    for phase in moving:
        for span in artefacts[phase]:
            share = within(phase, span)
            others = [other for other in moving if not spoiled[other][(share == 1) & known].any() and other != phase]
            clean = known & ~np.any([spoiled[each] for each in (phase, *others)], axis=0)
            if len(others) < _FEWEST_PREDICTORS or np.count_nonzero(clean) < _FEWEST_NODES:
                continue
            samples = displacements[:, :, clean].reshape(len(displacements), -1).astype(float)
            products = samples @ samples.T / samples.shape[1]
            ridge = _RIDGE_MM**2 * np.eye(len(others))
            weights = np.linalg.solve(products[np.ix_(others, others)] + ridge, products[others, phase])
            mended[phase] += share * (np.tensordot(weights, displacements[others], 1) - mended[phase])
    return mended
