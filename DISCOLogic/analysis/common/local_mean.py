"""Gaussian smoothing within a region."""

import numpy as np

from ...geometry.filters import smoothed
from ...geometry.resample import binned, interpolated
from ...geometry.volume import Volume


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
        return blocks.with_values(smoothed(blocks.values, self._sigma_mm / blocks.grid.spacing, "symmetric", 2.5))
