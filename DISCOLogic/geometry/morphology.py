"""Morphology of boolean volumes. Lengths are in voxels, and a shape is taken to go on beyond the volume's faces."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.parallel import kernel
from .bits import packed, touching, unpacked
from .grid import Box, Grid

AXIAL = (1, 2)
_DRY = 2.0**100  # above any height


def neighbours(axes: Sequence[int] = (0, 1, 2), distance: int = 1) -> Iterator[tuple[Box, Box]]:
    """Yield, for each direction, the slices that pair every voxel with its neighbour."""
    for axis in axes:
        low, high = ((slice(None),) * axis + (part,) for part in (slice(None, -distance), slice(distance, None)))
        yield low, high
        yield high, low


def dilated(shape: np.ndarray, radius: float, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    return unpacked(_dilate_words(packed(shape, int(radius)), radius, axes), shape.shape)


def eroded(shape: np.ndarray, radius: float, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    return unpacked(~_dilate_words(packed(shape, int(radius), inverted=True), radius, axes), shape.shape)


def opened(shape: np.ndarray, radius: float) -> np.ndarray:
    return dilated(eroded(shape, radius), radius)


def closed(shape: np.ndarray, radius: float) -> np.ndarray:
    """Close a shape with a ball. A gap between the shape and a face of the volume stays open."""
    margin = int(radius) + 1
    padded = np.pad(shape, margin, mode="edge")
    return eroded(dilated(padded, radius), radius)[(slice(margin, -margin),) * 3]


def box_dilated(shape: np.ndarray, steps: int | np.ndarray = 1) -> np.ndarray:
    """Grow a shape by a box that reaches so many steps along each axis."""
    steps = np.broadcast_to(steps, 3)
    words = packed(shape, int(max(steps[1:])))
    for reach, stride, half_width in ((steps[0], words[0].size, 0), (steps[1], words.shape[2], steps[2])):
        source, words = words, np.zeros_like(words)
        offsets = stride * np.arange(-reach, reach + 1, dtype=np.int64)
        _add_rows(source.ravel(), offsets, np.full_like(offsets, half_width), words.ravel())
    return unpacked(words, shape.shape)


def with_margin(voxels: np.ndarray, grid: Grid, margin_mm: float) -> np.ndarray:
    """Grow a set of voxels or, for a negative margin, shrink it. The grid's own edge does not eat into it."""
    steps = (abs(margin_mm) / grid.spacing + 0.499).astype(int)
    return box_dilated(voxels, steps) if margin_mm >= 0 else ~box_dilated(~voxels, steps)


def bounding_box(shape: np.ndarray, margin: ArrayLike = 0) -> Box:
    """Find the box around all that is not zero, widened by a margin as far as the volume allows."""
    ends = [next((z for z in order if shape[z].max()), 0) for order in (range(len(shape)), range(len(shape))[::-1])]
    projection = shape[ends[0] : ends[1] + 1].max(axis=0)
    spans = ends, np.flatnonzero(projection.max(axis=1)), np.flatnonzero(projection.max(axis=0))
    return widened(tuple(slice(span[0], span[-1] + 1) for span in spans), margin)


def widened(box: Box, margin: ArrayLike) -> Box:
    sides = zip(box, np.ceil(np.broadcast_to(margin, 3)).astype(int), strict=True)
    return tuple(slice(max(side.start - width, 0), side.stop + width) for side, width in sides)


def contact(shape: np.ndarray, other: np.ndarray) -> int:
    """Count the voxel faces that two shapes share."""
    both = (packed(shape, 1), packed(other, 1))
    return sum(sum(touching(*order)) for order in (both, both[::-1]))


def _dilate_words(words: np.ndarray, radius: float, axes: Sequence[int]) -> np.ndarray:
    """Dilate a packed shape.

    A ball is a bundle of rows, each of which has an offset from the centre and a half width.
    """
    z, y = (np.arange(-reach, reach + 1) for reach in (int(radius) * (axis in axes) for axis in (0, 1)))
    room = int(radius**2) - z[:, None] ** 2 - y**2
    offsets = ((z[:, None] * words.shape[1] + y) * words.shape[2])[room >= 0]
    half_widths = np.sqrt(room[room >= 0]).astype(np.int64) * (2 in axes)
    order, grown = np.argsort(-half_widths), np.zeros_like(words)
    _add_rows(words.ravel(), offsets[order], half_widths[order], grown.ravel())
    return grown


@kernel
def _add_rows(source: np.ndarray, offsets: np.ndarray, half_widths: np.ndarray, target: np.ndarray) -> None:
    """Add a ball's rows, the widest first. All that is there is widened as the rows narrow, as in Horner's scheme."""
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


def watershed(markers: np.ndarray, region: np.ndarray, height: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Spread the markers' labels (uint8) over a region, lowest values first, so that they meet on its ridges."""
    labels, free, height = (
        np.pad(np.ascontiguousarray(part), 1) for part in (markers, region & (markers == 0), height)
    )
    strides = np.array([sign * stride for stride in free.strides for sign in (1, -1)])
    front = np.flatnonzero((labels > 0) & dilated(free, 1))
    queue = np.empty(len(front) + np.count_nonzero(free), np.int64)
    queue[: len(front)] = front
    neighbour_minimum = np.full(len(queue), -_DRY, np.float32)
    _flood(
        labels.ravel(),
        free.ravel(),
        height.ravel(),
        strides,
        np.array([*levels, _DRY]),
        queue,
        neighbour_minimum,
        len(front),
    )
    return labels[1:-1, 1:-1, 1:-1]


@kernel
def _flood(
    labels: np.ndarray,
    free: np.ndarray,
    height: np.ndarray,
    strides: np.ndarray,
    levels: np.ndarray,
    queue: np.ndarray,
    neighbour_minimum: np.ndarray,
    count: int,
) -> None:
    """Flood level by level from the `count` voxels at the start of `queue`, which are the front.

    `neighbour_minimum` has the height of each one's lowest free neighbour.
    """
    for level in levels:
        waiting = 0
        for position in range(count):
            if neighbour_minimum[position] > level:
                queue[waiting], queue[position] = queue[position], queue[waiting]
                neighbour_minimum[waiting] = neighbour_minimum[position]
                waiting += 1
        start = waiting
        while start < count:
            stop = count
            for stride in strides:
                for position in range(start, stop):
                    ahead = np.uint64(queue[position] + stride)
                    if free[ahead] and height[ahead] <= level:
                        labels[ahead], free[ahead], queue[count] = labels[queue[position]], False, ahead
                        count += 1
            start = stop
        if level == _DRY:
            break
        for position in range(waiting, count):
            voxel, lowest = queue[position], _DRY
            for stride in strides:
                ahead = np.uint64(voxel + stride)
                if free[ahead] and height[ahead] < lowest:
                    lowest = height[ahead]
            queue[waiting], neighbour_minimum[waiting] = voxel, lowest
            waiting += lowest < _DRY
        count = waiting
