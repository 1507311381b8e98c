"""The Jacobian determinant in the fixed lungs, as in the paper's Table II.

It is measured on the transform, as an outside program would, and not on the smoother map that `jacobian.nrrd` holds.
"""

import numpy as np

from ..geometry.volume import Volume
from ..runtime import parallel
from ..transform.field import DisplacementField

STEP_MM = 1.5
SAMPLES = 500_000
_GOLDEN = (5**0.5 - 1) / 2


def jacobian_statistics(field: DisplacementField, fixed_mask: Volume) -> dict[str, float]:
    grid, labels = fixed_mask.grid, fixed_mask.values
    stride = max(1.0, np.count_nonzero(labels) / SAMPLES)

    def in_slab(slab: slice) -> np.ndarray:
        voxels = np.flatnonzero(labels[slab] != 0)
        # Slabs start at different phases, so that the samples do not line up with the field's nodes.
        picks = np.arange(stride * (slab.start * _GOLDEN % 1), len(voxels), stride).astype(np.intp)
        indices = np.stack(np.unravel_index(voxels.take(picks, mode="clip"), labels[slab].shape), axis=1)
        return field.differenced_jacobian_at(grid.slab(slab).to_points(indices), STEP_MM)

    jacobians = np.concatenate(parallel.each(in_slab, grid.slabs())).astype(np.float64)
    low, q1, q99, high = np.percentile(jacobians, (0, 1, 99, 100))
    figures = {"mean": jacobians.mean(), "sd": jacobians.std(), "min": low, "q1": q1, "q99": q99, "max": high}
    figures["folded_percent"] = 100 * np.mean(jacobians <= 0)
    return {name: round(float(value), 5) for name, value in figures.items()}
