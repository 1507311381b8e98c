"""Gaussian smoothing of whole volumes, plain and within a region."""

import numpy as np
from numpy.typing import ArrayLike

from ...geometry.filters import convolve
from ...geometry.resample import binned, interpolated
from ...geometry.volume import Volume


def smoothed(values: np.ndarray, sigma: ArrayLike, truncate: float) -> np.ndarray:
    """SciPy's `gaussian_filter`, as float32 and several times as fast. σ is in voxels."""
    sigmas = np.broadcast_to(sigma, 3)
    radii = (truncate * sigmas + 0.5).astype(int)
    if not radii.any():
        return values.astype(np.float32)
    bells = [np.exp(-0.5 * (np.arange(-r, r + 1) / max(s, 1e-3)) ** 2) for r, s in zip(radii, sigmas, strict=True)]
    mirrored = np.pad(values.astype(np.float32, copy=False), radii[:, None], "symmetric")[None]
    whole = convolve(mirrored, [(bell / bell.sum()).astype(np.float32) for bell in bells], np.empty_like(mirrored))
    return whole[0][tuple(map(slice, radii, radii + values.shape))]


class LocalMean:
    """The weighted mean in a Gaussian window around each voxel (normalised convolution)."""

    def __init__(self, weights: Volume, sigma_mm: float) -> None:
        self._weights, self._sigma_mm = weights, sigma_mm
        self._sums = np.maximum(self._windowed(weights.values).values, np.float32(1e-12))

    def of(self, values: np.ndarray) -> np.ndarray:
        totals = self._windowed(values * self._weights.values)
        return interpolated(totals.with_values(totals.values / self._sums), self._weights.grid).values

    def _windowed(self, values: np.ndarray) -> Volume:
        blocks = binned(self._weights.with_values(values), self._sigma_mm / 1.2)
        return blocks.with_values(smoothed(blocks.values, self._sigma_mm / blocks.grid.spacing, 2.5))
