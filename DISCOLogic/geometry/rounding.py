"""Drops the digits of float32 values that mean nothing, so that their files compress."""

from dataclasses import replace

import numpy as np

from .volume import LazyVolume

_MANTISSA_BITS = 23


def rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Round to so many bits of mantissa: within 2 ** -(bits + 1) of each value. Signs, zeros and NaN are kept."""
    step = 1 << (_MANTISSA_BITS - bits)
    patterns = np.asarray(values, np.float32).view(np.int32) + np.int32(step // 2)
    patterns &= np.int32(-step)
    return patterns.view(np.float32)


def lazily_rounded(image: LazyVolume, bits: int) -> LazyVolume:
    return replace(image, slab=lambda slices: rounded(image.slab(slices), bits))
