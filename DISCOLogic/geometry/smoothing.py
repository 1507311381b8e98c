"""SciPy's Gaussian filter in single precision, at a fraction of its cost."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .filters import convolve


def smoothed(
    values: np.ndarray, sigma: ArrayLike, beyond: Literal["edge", "symmetric"], truncate: float = 4.0
) -> np.ndarray:
    """`sigma` is in voxels and above 0. `beyond` says how the volume goes on, as for `np.pad`."""
    sigmas = np.broadcast_to(sigma, 3)
    reaches = (truncate * sigmas + 0.5).astype(int)
    bells = (np.exp(-0.5 * (np.arange(-n, n + 1) / width) ** 2) for n, width in zip(reaches, sigmas, strict=True))
    padded = np.pad(np.ascontiguousarray(values, np.float32), np.column_stack([reaches, reaches]), beyond)[None]
    whole = convolve(padded, [(bell / bell.sum()).astype(np.float32) for bell in bells], np.empty_like(padded))[0]
    return np.ascontiguousarray(whole[tuple(map(slice, reaches, reaches + values.shape))])
