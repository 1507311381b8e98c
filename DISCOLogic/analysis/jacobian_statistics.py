"""The Jacobian determinant in the fixed lungs, as in the paper's Table II.

It is measured on the transform, as an outside program would, and not on the smoother map that `jacobian.nrrd` holds.
Only where a difference would reach into the seam of a sliding chest does the map's value stand in, unless it folds.
"""

import numpy as np

from ..geometry.grid import unravel
from ..geometry.morphology import box_dilated
from ..geometry.sampling import sample_nearest
from ..geometry.volume import Volume
from ..runtime import parallel
from ..transform.field import DisplacementField
from ..transform.sliding import CAVITY, SlidingField

STEP_MM = 1.5
SAMPLES = 500_000
_GOLDEN = (5**0.5 - 1) / 2


def jacobian_statistics(field: DisplacementField, fixed_mask: Volume, scale: float = 1.0) -> dict[str, float]:
    grid, labels = fixed_mask.grid, fixed_mask.values
    stride = max(1.0, np.count_nonzero(labels) / SAMPLES)
    smooth, near_seam = field.node_jacobians, None
    if isinstance(field, SlidingField):
        reach = np.ceil(scale * STEP_MM / field.grid.spacing + 0.5).astype(int)
        near_seam = box_dilated(field.parts != CAVITY, reach)

    def in_slab(slab: slice) -> np.ndarray:
        voxels = np.flatnonzero(labels[slab] != 0)
        # Slabs start at different phases, so that the samples do not line up with the field's nodes.
        picks = np.arange(stride * (slab.start * _GOLDEN % 1), len(voxels), stride).astype(np.intp)
        indices = unravel(voxels.take(picks, mode="clip"), labels[slab].shape)
        points = grid.slab(slab).to_points(indices)
        jacobians = field.differenced_jacobian_at(points, scale * STEP_MM)
        if near_seam is not None:
            one_sided = sample_nearest(near_seam, field.grid.to_indices(points).T) & (jacobians > 0)
            jacobians[one_sided] = smooth.linear_at(points[one_sided])
        return jacobians

    jacobians = np.concatenate(parallel.each(in_slab, grid.slabs())).astype(np.float64)
    low, q1, q99, high = np.percentile(jacobians, (0, 1, 99, 100))
    figures = {"mean": jacobians.mean(), "sd": jacobians.std(), "min": low, "q1": q1, "q99": q99, "max": high}
    figures["folded_percent"] = 100 * np.mean(jacobians <= 0)
    return {name: round(float(value), 5) for name, value in figures.items()}
