"""Loops over one row that other kernels call. numba vectorises these, but not the array expressions they stand for."""

import numpy as np

from .parallel import kernel


@kernel
def add_scaled(target: np.ndarray, source: np.ndarray, weight: float) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@kernel
def clear(target: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = 0


@kernel
def copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] = source[i]
