"""Filters the motion over the phases of a breath, which takes out much of each registration's error.

All tissue follows a few courses in time: the breath itself, the lag that makes its loops, and perhaps a heartbeat. The
errors of the single registrations follow none. So the motion is split into its principal components over the phases,
and a Wiener filter keeps each one wherever it stands out from the weakest. No course is prescribed, so hysteresis, an
uneven breath and a missing phase all pass unharmed.
"""

import numpy as np
from scipy.ndimage import gaussian_filter

from ...geometry.grid import Grid

_FEWEST_PHASES = 6  # with fewer, the weakest components are motion too
_WINDOW_MM = 15.0
_NOISE_MARGIN = 2.0  # the strongest components of pure noise have about twice the power of the weaker half
_MOST_NOISE_MM = 0.5  # more than this is no noise, but one phase's own, and must not spread to the others


def filter_over_phases(displacements: np.ndarray, grid: Grid, reference: int) -> np.ndarray:
    """Filter displacements (phases, 3, z, y, x) on a grid, among which the reference's is 0, and stays so."""
    count = len(displacements)
    if count < _FEWEST_PHASES:
        return displacements
    centred = (displacements - displacements.mean(0)).reshape(count, -1)
    courses = np.linalg.eigh(centred @ centred.T)[1][:, 1:]  # weakest first; centring left nothing of the constant one
    components = (courses.T @ centred).reshape(count - 1, *displacements.shape[1:])
    powers = gaussian_filter(np.square(components).sum(1), (0, *_WINDOW_MM / grid.spacing), truncate=2)
    noise = np.minimum(powers[: count // 2].mean(0), _MOST_NOISE_MM**2)
    components *= np.clip(1 - _NOISE_MARGIN * noise / np.maximum(powers, 1e-12), 0, 1)[:, None]
    return np.tensordot(courses - courses[reference], components, 1)
