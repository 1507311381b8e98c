"""The high-pass filtered image in which keypoints are found and matched."""

import numpy as np

from ...geometry.morphology import with_margin
from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...runtime.parallel import over_slabs

_WALL_MM = 2.0  # so much of a mask's rim is partly chest wall
_BACKGROUND_SIGMA_MM = 5.0


def high_pass(image: Volume, lungs: np.ndarray) -> Volume:
    """The lungs less their local mean, and 0 around them: vessels alone, without the far stronger pleural edge."""
    coarse = image.grid.with_spacing(_BACKGROUND_SIGMA_MM)
    inner = with_margin(lungs, image.grid, -_WALL_MM)
    weights, inside = np.empty_like(image.values), np.empty_like(image.values)

    def weigh(start: int, stop: int) -> None:
        weights[start:stop] = inner[start:stop]
        np.multiply(image.values[start:stop], weights[start:stop], out=inside[start:stop])

    over_slabs(weigh, len(inner))
    total, share = (resample(Volume(v, image.grid), coarse, _BACKGROUND_SIGMA_MM).values for v in (inside, weights))
    values = resample(Volume(total / np.maximum(share, 1e-3), coarse), image.grid).values
    over_slabs(lambda a, b: np.multiply(image.values[a:b] - values[a:b], weights[a:b], out=values[a:b]), len(values))
    return Volume(values, image.grid)
