"""SciPy's Gaussian filter in single precision, at a fraction of its cost."""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .bands import filtered
from .taps import Band, Taps

Beyond = Literal["edge", "symmetric"]


def smoothed(values: np.ndarray, sigma: ArrayLike, beyond: Beyond, truncate: float = 4.0) -> np.ndarray:
    """`sigma` is in voxels and above 0. `beyond` says how the volume goes on, as for `np.pad`."""
    axes = zip(values.shape, np.broadcast_to(sigma, 3).tolist(), strict=True)
    return filtered(values, [_gaussian(*axis, beyond, truncate) for axis in axes])


@lru_cache(64)
def _gaussian(count: int, sigma: float, beyond: Beyond, truncate: float) -> Band:
    reach = int(truncate * sigma + 0.5)
    voxels = sliding_window_view(np.pad(np.arange(count), reach, beyond), 2 * reach + 1)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return Taps(voxels, np.broadcast_to(bell, voxels.shape)).band(count, negligible=0)
