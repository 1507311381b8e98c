"""Boolean volumes at one bit a voxel, so that one operation on a word serves 64 voxels of a row."""

import math

import numpy as np

from ..runtime.parallel import kernel

WORD_BITS = 64


def packed(shape: np.ndarray, gap: int, *, inverted: bool = False) -> np.ndarray:
    """Words (z, y, x / 64), lowest bit first. At least `gap` zeros follow each row, and `gap` empty rows each slice."""
    depth, height, width = shape.shape
    words = np.zeros((depth, height + gap, -(-(width + gap) // WORD_BITS)), np.uint64)
    dense = np.zeros(shape.size // WORD_BITS + 2, np.uint64)
    octets = np.packbits(np.ascontiguousarray(shape), bitorder="little")  # row by row, it takes ten times as long
    dense.view(np.uint8)[: len(octets)] = octets
    _move_rows(~dense if inverted else dense, words, height, width, True)
    return words


def unpacked(words: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    count = math.prod(size)
    dense = np.zeros(count // WORD_BITS + 2, np.uint64)
    _move_rows(dense, words, size[1], size[2], False)
    return np.unpackbits(dense.view(np.uint8), count=count, bitorder="little").view(bool).reshape(size)


def changes(words: np.ndarray) -> np.ndarray:
    """The positions of the bits that differ from the one before, counted through all words."""
    flat = words.ravel()
    before = flat << np.uint64(1)
    before[1:] |= flat[:-1] >> np.uint64(WORD_BITS - 1)
    differing = (flat ^ before).view(np.uint8)
    octets = np.flatnonzero(differing != 0)
    bits = np.flatnonzero(np.unpackbits(differing[octets], bitorder="little").view(bool))
    return 8 * octets[bits >> 3] + (bits & 7)


@kernel
def _move_rows(dense: np.ndarray, words: np.ndarray, height: int, width: int, to_words: bool) -> None:
    """Between bits that follow each other without a gap, and rows that each start a word."""
    one, last = np.uint64(1), np.uint64(WORD_BITS - 1)
    for z in range(len(words)):
        for y in range(height):
            first = np.uint64((z * height + y) * width)
            at, shift = first >> np.uint64(6), first & last
            for x in range((width + WORD_BITS - 1) >> 6):
                left = width - x * WORD_BITS
                used = (one << np.uint64(left)) - one if left < WORD_BITS else ~np.uint64(0)
                if to_words:
                    words[z, y, x] = (dense[at] >> shift | dense[at + one] << one << (last - shift)) & used
                else:
                    word = words[z, y, x] & used
                    dense[at] |= word << shift
                    dense[at + one] |= word >> one >> (last - shift)
                at += one
