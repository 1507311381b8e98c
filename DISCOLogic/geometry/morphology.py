"""Morphology of boolean volumes. Lengths are in voxels, and a shape is taken to go on beyond the volume's faces.

Dilation is written as shifts of whole arrays. For balls that is many times as fast as SciPy and SimpleITK. For boxes it
is faster than SciPy's maximum filter up to a reach of about ten voxels.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..runtime.parallel import over_slabs
from .grid import Box, Grid
from .volume import Volume

AXIAL = (1, 2)


def neighbours(axes: Sequence[int] = (0, 1, 2), distance: int = 1) -> Iterator[tuple[Box, Box]]:
    """For each direction, the slices that pair every voxel with its neighbour."""
    for axis in axes:
        low, high = ((slice(None),) * axis + (part,) for part in (slice(None, -distance), slice(distance, None)))
        yield low, high
        yield high, low


def squared_distance(shape: np.ndarray, reach: float, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    """The squared distance to a shape: exact up to `reach`, and some larger value beyond."""
    beyond = int(reach**2) + 1
    squared = (~shape).astype(np.min_scalar_type(2 * beyond)) * beyond
    for axis in axes:
        before = squared.copy()
        for distance in range(1, int(reach) + 1):
            raised = before + distance**2
            for here, there in neighbours([axis], distance):
                np.minimum(squared[here], raised[there], out=squared[here])
    return squared


def dilated(shape: np.ndarray, radius: float, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    return squared_distance(shape, radius, axes) <= int(radius**2)


def eroded(shape: np.ndarray, radius: float, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    return ~dilated(~shape, radius, axes)


def opened(shape: np.ndarray, radius: float) -> np.ndarray:
    return dilated(eroded(shape, radius), radius)


def closed(shape: np.ndarray, radius: float) -> np.ndarray:
    """Morphological closing with a ball. A gap between the shape and a face of the volume stays open."""
    margin = int(radius) + 1
    padded = np.pad(shape, margin, mode="edge")
    return eroded(dilated(padded, radius), radius)[(slice(margin, -margin),) * 3]


def box_dilated(voxels: np.ndarray, steps: int | np.ndarray = 1) -> np.ndarray:
    """Grow a set of voxels by a box that reaches so many steps along each axis."""
    reach = np.broadcast_to(steps, 3)
    grown = np.empty_like(voxels)

    def grow(start: int, stop: int) -> None:
        first = max(start - reach[0], 0)
        slab = voxels[first : stop + reach[0]].copy()
        for axis, count in enumerate(reach):
            view = np.moveaxis(slab, axis, 0)
            for _ in range(count):
                view[1:] |= view[:-1].copy(order="K")
                view[:-1] |= view[1:].copy(order="K")
        grown[start:stop] = slab[start - first : stop - first]

    over_slabs(grow, len(voxels), slabs=1 + voxels.size // 1_000_000)
    return grown


def with_margin(voxels: np.ndarray, grid: Grid, margin_mm: float) -> np.ndarray:
    """Grow a set of voxels or, for a negative margin, shrink it. The grid's own edge does not eat into it."""
    steps = (abs(margin_mm) / grid.spacing + 0.499).astype(int)
    return box_dilated(voxels, steps) if margin_mm >= 0 else ~box_dilated(~voxels, steps)


def holes_filled(shape: np.ndarray) -> np.ndarray:
    background, count = ndimage.label(~shape)
    return ~reaches_a_face(background, count)[background]


def reaches_a_face(labels: np.ndarray, count: int, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
    """For each label from 0 to `count`, whether it lies on a face of the volume. False for 0."""
    reaches = np.zeros(count + 1, bool)
    for axis in axes:
        reaches[labels.take([0, -1], axis)] = True
    reaches[0] = False
    return reaches


def bounding_box(shape: np.ndarray, margin: ArrayLike = 0) -> Box:
    """Around all that is not zero, widened as far as the volume allows."""
    projection = shape.max(axis=0)
    spans = map(np.flatnonzero, (shape.max(axis=(1, 2)), projection.max(axis=1), projection.max(axis=0)))
    return widened(tuple(slice(span[0], span[-1] + 1) for span in spans), margin)


def widened(box: Box, margin: ArrayLike) -> Box:
    sides = zip(box, np.ceil(np.broadcast_to(margin, 3)).astype(int), strict=True)
    return tuple(slice(max(side.start - width, 0), side.stop + width) for side, width in sides)


def nearest_filled(volume: Volume, known: np.ndarray | None = None) -> Volume:
    """Each voxel takes the value of the nearest known one. By default, those that are not zero are known."""
    unknown = volume.values == 0 if known is None else ~known
    if unknown.all():
        return volume
    nearest = ndimage.distance_transform_edt(unknown, volume.grid.spacing, return_distances=False, return_indices=True)
    return volume.with_values(volume.values[tuple(nearest)])


def components(shape: np.ndarray, smallest: float = 1, margin: int = 0) -> list[tuple[Box, np.ndarray]]:
    """The connected components of at least `smallest` voxels, largest first, each as a box and its shape in it."""
    labels, count = ndimage.label(shape)
    sizes = np.bincount(labels[shape], minlength=count + 1)[1:]
    boxes = ndimage.find_objects(labels)
    order = [index for index in np.argsort(-sizes, kind="stable") if sizes[index] >= smallest]
    return [(box := widened(boxes[index], margin), labels[box] == index + 1) for index in order]


def axial_components(shape: np.ndarray) -> tuple[np.ndarray, int]:
    """Label the connected components of each axial slice."""
    within_slice = ndimage.generate_binary_structure(3, 1)
    within_slice[[0, 2]] = False
    return ndimage.label(shape, within_slice)


def centre(shape: np.ndarray, box: Box | None = None) -> np.ndarray:
    profiles = (shape.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1)))
    position = np.array([np.average(np.arange(len(profile)), weights=profile) for profile in profiles])
    return position + [side.start for side in box] if box else position


def contact(shape: np.ndarray, other: np.ndarray) -> int:
    """The number of voxel faces that two shapes share."""
    return sum(int(np.count_nonzero(shape[here] & other[there])) for here, there in neighbours())


def watershed(markers: np.ndarray, region: np.ndarray, height: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Spread the markers' labels over a region, lowest values first, so that they meet on its ridges.

    Unlike SciPy's and ITK's watersheds, it visits the region alone.
    """
    labels, free, height = np.pad(markers, 1), np.pad(region & (markers == 0), 1), np.pad(height, 1)
    strides = [sign * stride // labels.itemsize for stride in labels.strides for sign in (1, -1)]
    flat_labels, flat_free, flat_height = labels.ravel(), free.ravel(), height.ravel()
    shore = np.flatnonzero((labels > 0) & dilated(free, 1))
    for level in (*levels, np.inf):
        front, waiting = shore, [shore[:0]]
        while len(front):
            reached, blocked = [], np.zeros(len(front), bool)
            for stride in strides:
                ahead = front + stride
                is_free, is_low = flat_free[ahead], flat_height[ahead] <= level
                blocked |= is_free & ~is_low
                entered = ahead[is_free & is_low]
                flat_labels[entered], flat_free[entered] = flat_labels[entered - stride], False
                reached.append(entered)
            waiting.append(front[blocked])
            front = np.concatenate(reached)
        shore = np.concatenate(waiting)
    return labels[1:-1, 1:-1, 1:-1]
