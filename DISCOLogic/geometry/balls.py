"""Morphology with a ball or a box. Lengths are in voxels, and a shape is taken to go on beyond the volume's faces."""

from collections.abc import Sequence

import numpy as np

from ..runtime.parallel import kernel
from .bits import packed, unpacked


def dilated(shape: np.ndarray, radius: float, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    return unpacked(_grown(packed(shape, int(radius)), radius, axes), shape.shape)


def eroded(shape: np.ndarray, radius: float, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    return unpacked(~_grown(packed(shape, int(radius), inverted=True), radius, axes), shape.shape)


def opened(shape: np.ndarray, radius: float) -> np.ndarray:
    return dilated(eroded(shape, radius), radius)


def closed(shape: np.ndarray, radius: float) -> np.ndarray:
    """A gap between the shape and a face of the volume stays open."""
    margin = int(radius) + 1
    padded = np.pad(shape, margin, mode="edge")
    return eroded(dilated(padded, radius), radius)[(slice(margin, -margin),) * 3]


def box_dilated(shape: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Grow a shape by a box that reaches so many steps along each axis."""
    words = packed(shape, int(max(steps[1:])))
    for reach, stride, half_width in ((steps[0], words[0].size, 0), (steps[1], words.shape[2], steps[2])):
        source, words = words, np.zeros_like(words)
        offsets = stride * np.arange(-reach, reach + 1, dtype=np.int64)
        _add_rows(source.ravel(), offsets, np.full_like(offsets, half_width), words.ravel())
    return unpacked(words, shape.shape)


def _grown(words: np.ndarray, radius: float, axes: Sequence[int]) -> np.ndarray:
    """A ball is a bundle of rows, each of which has an offset from the centre and a half width."""
    z, y = (np.arange(-reach, reach + 1) for reach in (int(radius) * (axis in axes) for axis in (0, 1)))
    room = int(radius**2) - z[:, None] ** 2 - y**2
    offsets = ((z[:, None] * words.shape[1] + y) * words.shape[2])[room >= 0]
    half_widths = np.sqrt(room[room >= 0]).astype(np.int64) * (2 in axes)
    order, grown = np.argsort(-half_widths), np.zeros_like(words)
    _add_rows(words.ravel(), offsets[order], half_widths[order], grown.ravel())
    return grown


@kernel
def _add_rows(source: np.ndarray, offsets: np.ndarray, half_widths: np.ndarray, target: np.ndarray) -> None:
    """The widest rows come first. All that is there is widened as the rows narrow, as in Horner's scheme."""
    one, last, count = np.uint64(1), np.uint64(63), len(source)
    for row in range(len(offsets)):
        offset = offsets[row]
        if -count < offset < count:
            shifted, part = source[offset if offset > 0 else 0 :], target[0 if offset > 0 else -offset :]
            for i in range(count - abs(offset)):
                part[i] |= shifted[i]
        for _ in range(half_widths[row] - (half_widths[row + 1] if row + 1 < len(offsets) else 0)):
            before = np.uint64(0)
            for i in range(count):
                word, after = target[i], target[i + 1] if i + 1 < count else np.uint64(0)
                target[i] = word | word << one | word >> one | before >> last | after << last
                before = word
