"""Boolean volumes at one bit a voxel, so that one operation on a word serves 64 voxels of a row."""

import math

import numpy as np

from ..runtime.lanes import load_bits, store_bits
from ..runtime.parallel import kernel

WORD_BITS = 64


def packed(shape: np.ndarray, gap: int, *, inverted: bool = False) -> np.ndarray:
    """Pack a shape into words (z, y, x / 64), lowest bit first.

    At least `gap` zeros follow each row, and `gap` empty rows each slice.
    """
    depth, height, width = shape.shape
    words = np.zeros((depth, height + gap, -(-(width + gap) // WORD_BITS)), np.uint64)
    voxels = np.ascontiguousarray(shape if shape.itemsize == 1 else shape != 0).view(np.uint8).reshape(-1)
    voxels.flags.writeable = False  # numba would compile once more for a writable array
    _pack(voxels, height, width, ~np.uint64(0) if inverted else np.uint64(0), words)
    return words


def unpacked(words: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    voxels = np.empty(math.prod(size) + WORD_BITS, np.uint8)
    _unpack(words, size[1], size[2], voxels)
    return voxels[:-WORD_BITS].view(bool).reshape(size)


def touching(first: np.ndarray, second: np.ndarray) -> list[int]:
    """Count, along each axis, the voxels of the second shape that directly follow one of the first. Both need a gap."""
    pairs = (first[:-1], second[1:]), (first[:, :-1], second[:, 1:]), (_shift_one_bit(first), second.ravel())
    return [int(np.bitwise_count(before & after).sum()) for before, after in pairs]


def changes(words: np.ndarray) -> np.ndarray:
    """Find the positions of the bits that differ from the one before, counted through all words."""
    differing = (words.ravel() ^ _shift_one_bit(words)).view(np.uint8)
    octets = np.flatnonzero(differing != 0)
    bits = np.flatnonzero(np.unpackbits(differing[octets], bitorder="little").view(bool))
    return 8 * octets[bits >> 3] + (bits & 7)


def _shift_one_bit(words: np.ndarray) -> np.ndarray:
    """Flatten the words, and move each bit one place later."""
    flat = words.ravel()
    moved = flat << np.uint64(1)
    moved[1:] |= flat[:-1] >> np.uint64(WORD_BITS - 1)
    return moved


@kernel
def _pack(voxels: np.ndarray, height: int, width: int, flipped: np.uint64, words: np.ndarray) -> None:
    one = np.uint64(1)
    for z in range(len(words)):
        for y in range(height):
            for x in range(0, width, WORD_BITS):
                at, word = (z * height + y) * width + x, np.uint64(0)
                if at + WORD_BITS <= len(voxels):
                    word = load_bits(voxels, at)
                else:
                    for bit in range(len(voxels) - at):
                        word |= np.uint64(voxels[at + bit] != 0) << np.uint64(bit)
                in_row = (one << np.uint64(width - x)) - one if width - x < WORD_BITS else ~np.uint64(0)
                words[z, y, np.uint64(x >> 6)] = (word ^ flipped) & in_row


@kernel
def _unpack(words: np.ndarray, height: int, width: int, voxels: np.ndarray) -> None:
    """Write a byte for each bit.

    A row's last word runs over into later rows, before those are written. `voxels` has room for the last one.
    """
    for z in range(len(words)):
        for y in range(height):
            for x in range(0, width, WORD_BITS):
                store_bits(voxels, (z * height + y) * width + x, words[z, y, np.uint64(x >> 6)])
