"""Let the lungs of one scan show where those of the patient's other scan are."""

from dataclasses import replace

import numpy as np
from scipy import fft

from ...geometry import morphology
from ...geometry.resample import averaged
from ...geometry.volume import Volume
from ...norms import AERATED_HU, EMPTY_HU
from ...transform.warp import warp
from .coarse import CoarseScan
from .surroundings import FLOOD_LEVELS_HU

_MOST_WEIGHT_RATIO = 1.5  # a breath and contrast agent change the lungs' weight by less, and a lost lung by more
_STEP_MM = 8  # the lungs need be placed no better
_BREATH_MM = 32  # about as far as a breath moves the diaphragm from its middle position


def weigh_alike(first_g: float, second_g: float) -> bool:
    """Tell whether two masks can be the same lungs. A breath changes their volume, but not their weight."""
    return max(first_g, second_g) < _MOST_WEIGHT_RATIO * min(first_g, second_g)


def guided(scan: CoarseScan, lungs: Volume) -> CoarseScan:
    """Find a scan's inner air anew, as the air that is reached sooner from the other scan's lungs than from afar."""
    hounsfield = scan.image.values
    air, guide = (hounsfield < AERATED_HU) & scan.scanned, _placed(lungs, scan)
    markers = (air & guide & (hounsfield > EMPTY_HU)).astype(np.uint8)
    markers[scan.room & ~morphology.dilated(guide, _BREATH_MM / scan.step_mm)] = 2
    return replace(scan, inner_air=morphology.watershed(markers, air, hounsfield, FLOOD_LEVELS_HU) == 1)


def _placed(lungs: Volume, scan: CoarseScan) -> np.ndarray:
    """Shift the lungs, by cross-correlation, to where the scan has the most air in them and tissue around them."""
    step_mm = _STEP_MM * scan.size
    grid = scan.image.grid.with_spacing(step_mm)
    air = averaged(scan.image.with_values(np.where(scan.image.values < AERATED_HU, 1.0, -1.0) * scan.scanned), grid)
    points = lungs.subsampled(step_mm / 2).points()
    cells = np.rint(grid.to_indices(points)).astype(int)
    first = cells.min(axis=0) - 2
    inside = np.zeros(np.ptp(cells, axis=0) + 5, bool)
    inside[tuple((cells - first).T)] = True
    template = 2.0 * inside - morphology.dilated(inside, 2)
    size = np.add(grid.shape, template.shape)
    scores = fft.irfftn(fft.rfftn(air.values, size) * fft.rfftn(template, size).conj(), size)
    peak = np.array(np.unravel_index(scores.argmax(), scores.shape))
    best = np.where(peak < grid.shape, peak, peak - size)
    shift = grid.to_points(best) - grid.to_points(first)
    shifted = Volume(lungs.values, replace(lungs.grid, origin=lungs.grid.origin + shift))
    return warp(shifted, None, scan.image.grid, nearest=True).computed().values > 0
