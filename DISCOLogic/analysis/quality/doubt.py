"""The map of where to doubt a registration."""

import numpy as np

from ...geometry.morphology import box_dilated, nearest_filled
from ...geometry.resample import interpolated
from ..common.aligned import AlignedPair
from .vessels import VesselEvidence

DOUBTFUL, MISALIGNED = 0.5, 0.95

# Each runs from the value that raises no doubt to the one that leaves none.
_OVERLAP = (0.75, 0.22)
_OFFSET_MM = (1.5, 4.0)
_LEAST_VESSEL_VOXELS = 30
_MASK_SLACK_MM = 5.0


def doubt_map(pair: AlignedPair, vessels: VesselEvidence) -> np.ndarray:
    """From 0 to 1 in the fixed lungs. It is 1 for lung that lands well outside the moving lungs, or their scan."""
    coarseness = max(1.0, vessels.resolution_mm / 2.5)
    cells = np.maximum(
        _ramp(vessels.local_overlap.values, *_OVERLAP), _ramp(vessels.offset_mm.values / coarseness, *_OFFSET_MM)
    )
    judged = vessels.vessel_count.values >= _LEAST_VESSEL_VOXELS
    # The rim of the lung, where vessels are few, takes after its nearest neighbour.
    doubt = interpolated(nearest_filled(vessels.local_overlap.with_values(cells), judged), pair.grid).values
    slack = round(_MASK_SLACK_MM * coarseness / pair.spacing_mm)
    doubt[~(pair.covered & box_dilated(pair.moving_labels > 0, slack))] = 1
    return doubt * (pair.fixed_labels > 0)


def _ramp(values: np.ndarray, zero: float, one: float) -> np.ndarray:
    return np.clip((values - zero) / (one - zero), 0, 1)
