"""The size of a chest beside an adult's, by which every length of the method is scaled."""

import numpy as np

from ...geometry.volume import Volume

_SMALLEST_ADULT_LUNGS_ML = 2500  # a slight adult's, breathed out
_ADULT_LUNGS_WIDTH_MM = 280  # across both bases


def measure_size(lungs: Volume) -> float:
    """Give a chest's lengths as a share of an adult's, 1 at most, from a mask along the LPS axes.

    Where a scan holds only a part of the lungs, their width tells more than their volume.
    """
    by_volume = (np.count_nonzero(lungs.values) * lungs.voxel_ml / _SMALLEST_ADULT_LUNGS_ML) ** (1 / 3)
    columns = np.flatnonzero(lungs.values.any(axis=(0, 1)))
    width_mm = float(np.ptp(columns) * lungs.grid.spacing[2]) if len(columns) else 0
    return min(max(by_volume, width_mm / _ADULT_LUNGS_WIDTH_MM), 1.0)
