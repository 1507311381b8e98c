"""The parametric response map (Galbán et al. 2012), on the fixed scan's grid."""

import numpy as np

from ...geometry.morphology import bounding_box
from ...geometry.sampling import sample_nearest
from ...runtime import parallel
from ...scan.scan import Scan
from ...transform.protocol import Transform
from ..common.density_bands import density_bands

OUT_OF_VIEW = 255
"""Marks lung that only one scan shows."""

# By the band of the inhale (rows) and of the exhale (columns). See `density_bands`.
_CLASSES = np.zeros((5, 5), np.uint8)
_CLASSES[2:, 2:] = [[3, 3, 4], [2, 2, 1], [2, 2, 1]]


def response_classes(fixed: Scan, moving: Scan, y: Transform, fixed_is_inhale: bool) -> np.ndarray:
    """Give each voxel of the cropped fixed mask a value of `legend.PRM_CLASSES`, 0 if none applies, or OUT_OF_VIEW.

    Each scan is filtered and thresholded on its own grid. Interpolating one of them would smooth it, and make the
    shares depend on which scan is the fixed one.
    """
    grid, table = fixed.lungs.mask.grid, _CLASSES if fixed_is_inhale else _CLASSES.T
    classes, moving_bands = (density_bands(scan.cropped, scan.lungs.mask.values) for scan in (fixed, moving))
    is_all_shown = fixed.is_all_shown and moving.is_all_shown

    def classify(slices: slice) -> None:
        if not classes[slices].any():
            return
        box = bounding_box(classes[slices])
        bands, part = classes[slices][box], grid.slab(slices).cropped(box)
        indices = y.mapped_indices(part, moving.lungs.mask.grid).reshape(3, -1)
        landed = sample_nearest(moving_bands, indices)
        unsure = np.flatnonzero((bands.ravel() > 0) & (landed == 0) if is_all_shown else bands > 0)
        bands = table.take(bands * np.uint8(len(table)) + landed.reshape(bands.shape))
        in_view = moving.shows(indices.take(unsure, axis=1))
        if not fixed.is_all_shown:
            in_view &= fixed.shows(part.indices_in(grid).reshape(3, -1).take(unsure, axis=1))
        bands.put(unsure[~in_view], OUT_OF_VIEW)
        classes[slices][box] = bands

    parallel.each(classify, grid.slabs())
    return classes
