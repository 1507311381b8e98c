"""Loops over one row that other kernels call. numba vectorises these, but not the array expressions they stand for."""

import numpy as np

from .lanes import LANES, in_all_lanes, load_as_floats, registers, store, where
from .parallel import kernel

NO_LIMIT = np.float32(np.inf)


@kernel
def add_scaled(target: np.ndarray, source: np.ndarray, weight: float) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def clear(target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = 0


@kernel
def sum_rows(
    target: np.ndarray, source: np.ndarray, first: int, stride: int, weights: np.ndarray, low: float, high: float
) -> None:
    """Set target[i] = Σ weights[tap] · source[first + tap · stride + i], with the source's values clipped."""
    sums, count, is_clipped = registers(4), len(target), low > -NO_LIMIT or high < NO_LIMIT
    if count < 4 * LANES:
        for i in range(count):
            summed = np.float32(0)
            for tap in range(len(weights)):
                value = np.float32(source.flat[first + tap * stride + i])
                summed += weights[tap] * (low if value < low else high if high < value else value)
            target[i] = summed
        return
    for start in range(0, count, 4 * LANES):
        at = min(start, count - 4 * LANES)
        for n in range(4):
            sums[n] = in_all_lanes(0)
        for tap in range(len(weights)):
            for n in range(4):
                values = load_as_floats(source, first + tap * stride + at + n * LANES)
                if is_clipped:
                    values = where(values < low, low, where(high < values, high, values))
                sums[n] += weights[tap] * values
        for n in range(4):
            store(target, at + n * LANES, sums[n])
