"""The map of where to doubt a registration."""

from collections.abc import Sequence

import numpy as np

from ...geometry.distance import fill_from_nearest
from ...geometry.grid import Grid
from ...geometry.morphology import box_dilated
from ...geometry.resample import interpolated
from ...scan.acquisition.sorting import SortingArtefact
from ...transform.protocol import Transform
from ..common.local_mean import LocalMean
from ..common.overlay import Overlay
from .overlap import Overlap

DOUBTFUL, MISALIGNED = 0.5, 0.95

# Each runs from the value that raises no doubt to the one that leaves none.
_VESSEL_OVERLAP = (0.75, 0.22)
_VESSEL_OFFSET_MM = (1.5, 4.0)
_LEAST_FEATURE_VOXELS = 30
_MASK_SLACK_MM = 5.0


def doubt_map(overlay: Overlay, vessels: Overlap) -> np.ndarray:
    """Map the doubt in the fixed lungs, from 0 to 1. It is 1 for lung that lands well outside the moving lungs."""
    overlay = overlay.magnified
    doubt = doubt_from(vessels, overlay.grid, _VESSEL_OVERLAP, _VESSEL_OFFSET_MM)
    slack = round(_MASK_SLACK_MM * _coarseness(vessels) / overlay.spacing_mm)
    doubt[~(overlay.covered & box_dilated(overlay.moving_labels > 0, slack))] = 1
    return doubt * (overlay.fixed_labels > 0)


def in_artefacts(grid: Grid, y: Transform, artefacts: Sequence[Sequence[SortingArtefact]]) -> np.ndarray:
    """Mark the voxels that lie in a sorting artefact of the fixed scan, or that y takes into one of the moving scan."""
    marked, lps = np.zeros(grid.shape, bool), Grid(np.zeros(3), np.ones(3), (1, 1, 1))
    for is_moving, in_scan in enumerate(artefacts):
        if in_scan:
            z = (y.mapped_indices(grid, lps) if is_moving else grid.indices_in(lps))[0]
            for artefact in in_scan:
                marked |= (z > artefact.span_mm[0]) & (z < artefact.span_mm[1])
    return marked


def doubt_from(
    evidence: Overlap, grid: Grid, overlap: tuple[float, float], offset_mm: tuple[float, float], fill_mm: float = 0
) -> np.ndarray:
    """Turn an overlap into doubt. A place with too few features takes after its nearest neighbour.

    With `fill_mm` it takes the mean of its neighbours in a Gaussian window, so that one stray cell cannot put a whole
    featureless organ in doubt.
    """
    cells = evidence.local.with_values(
        np.maximum(
            _ramp(evidence.local.values, *overlap), _ramp(evidence.offset_mm.values / _coarseness(evidence), *offset_mm)
        )
    )
    judged = evidence.feature_count.values >= _LEAST_FEATURE_VOXELS
    if fill_mm:
        around = LocalMean(cells.with_values(judged), fill_mm).of(cells.values)
        return interpolated(cells.with_values(np.where(judged, cells.values, around)), grid).values
    return interpolated(fill_from_nearest(cells, judged), grid).values


def _coarseness(evidence: Overlap) -> float:
    return max(1.0, evidence.resolution_mm / 2.5)


def _ramp(values: np.ndarray, zero: float, one: float) -> np.ndarray:
    return np.clip((values - zero) / (one - zero), 0, 1)
