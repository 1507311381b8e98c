"""The high-pass filtered image in which keypoints are found and matched."""

import numpy as np

from ...geometry.morphology import with_margin
from ...geometry.resample import lazily_resampled, resample
from ...geometry.volume import Volume
from ...runtime.parallel import each

_WALL_MM = 2.0  # so much of a mask's rim is partly chest wall
_BACKGROUND_SIGMA_MM = 5.0


def high_pass(image: Volume, lungs: np.ndarray) -> Volume:
    """Subtract the lungs' local mean, and clear all around them.

    That leaves the vessels, without the far stronger pleural edge.
    """
    coarse = image.grid.with_spacing(_BACKGROUND_SIGMA_MM)
    inner = with_margin(lungs, image.grid, -_WALL_MM)
    inside = np.empty_like(image.values)
    each(lambda z: np.multiply(image.values[z], inner[z], out=inside[z]), image.grid.slabs())
    total, share = (resample(Volume(v, image.grid), coarse, _BACKGROUND_SIGMA_MM).values for v in (inside, inner))
    background = lazily_resampled(Volume(total / np.maximum(share, 1e-3), coarse), image.grid)
    each(lambda z: np.multiply(image.values[z] - background.slab(z), inner[z], out=inside[z]), image.grid.slabs())
    return Volume(inside, image.grid)
