"""One scan, cropped to its lungs, and which of them is the right and which the left."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from ..geometry.voxels import LazyImage
from .volume import Volume

RIGHT, LEFT = 1, 2

Labelling = Callable[[slice, np.ndarray], np.ndarray]
"""Takes some slices of the cropped mask and the flat indices of their lung voxels, and gives each voxel a label."""

_MARGIN_MM = 8.0
_OUTLINE_VOXELS = 80_000
_MOST_EROSIONS = 6


class Lungs:
    def __init__(self, scan: sitk.Image, mask: sitk.Image, names: dict[int, str]) -> None:
        self._images = scan, mask  # the views below do not keep them alive
        self.names = names
        self.whole_scan, whole_mask = Volume.view(scan), Volume.view(mask)
        self.box = whole_mask.box(_MARGIN_MM)
        self.scan = self.whole_scan.cropped(self.box)
        self.mask = self.scan.holding(np.ascontiguousarray(whole_mask.array[self.box]))
        self.voxel_counts = sum(np.bincount(plane[plane > 0], minlength=256) for plane in self.mask.array)
        self.labels: list[int] = np.flatnonzero(self.voxel_counts).tolist()
        self.ml = float(np.sum(self.voxel_counts)) * self.mask.voxel_ml

    @cached_property
    def outline(self) -> Volume:
        """The labels at every n-th voxel, a few millimetres apart."""
        spacing = np.cbrt(1000 * self.ml / _OUTLINE_VOXELS)
        outline = self.mask.thinned(spacing)
        return outline if outline.array.any() else self.mask

    @cached_property
    def side_of_label(self) -> np.ndarray | None:
        """RIGHT or LEFT for each label, if the labels keep the two lungs apart."""
        return _sides_of_parts(self.outline)

    def by_label(self, table: np.ndarray) -> Labelling:
        """Translates the mask's own labels."""
        return lambda slab, voxels: table.take(self.mask.array[slab].take(voxels))

    def by_place(self, labels: Volume) -> Labelling:
        """Takes the nearest of labels that lie on the outline's grid."""
        first = labels.grid.indices_at(np.array([self.mask.grid.origin]))[0]
        steps = np.divide(self.mask.grid.spacing, labels.grid.spacing)
        x, y, z = (
            np.rint(first[axis] + steps[axis] * np.arange(count)).astype(int).clip(0, labels.grid.size[axis] - 1)
            for axis, count in enumerate(self.mask.grid.size)
        )
        return lambda slab, voxels: labels.array[z[slab]].take(x, axis=2).take(y, axis=1).take(voxels)

    def by_side(self) -> Labelling | None:
        if self.side_of_label is not None:
            return self.by_label(self.side_of_label)
        return None if self.sides is None else self.by_place(self.sides)

    def uncropped(self, slab: Callable[[int, int], np.ndarray], dtype: type) -> LazyImage:
        """An image on the scan's grid, from slabs on the cropped one. It is 0 around them."""
        grid, slices = self.whole_scan.grid, self.box[0]

        def whole_slab(start: int, stop: int) -> np.ndarray:
            values: np.ndarray = np.zeros((stop - start, *grid.shape[1:]), dtype)
            first, last = max(start, slices.start), min(stop, slices.stop)
            if first < last:
                inside = slab(first - slices.start, last - slices.start)
                values[first - start : last - start, self.box[1], self.box[2]] = inside
            return values

        return LazyImage(grid, dtype, whole_slab)

    @cached_property
    def sides(self) -> Volume | None:
        """The nearer lung, RIGHT or LEFT, on the outline's grid. None unless there are two that can be told apart."""
        if self.side_of_label is not None:
            return self.outline.holding(self.side_of_label[self.outline.array]).filled()
        cores = self.outline.array > 0
        for _ in range(_MOST_EROSIONS + 1):  # lungs that touch come apart as they shrink
            parts = ndimage.label(cores)[0]
            table = _sides_of_parts(self.outline.holding(parts), least_share=0.01)
            if table is not None:
                return self.outline.holding(table[parts]).filled()
            cores = ndimage.binary_erosion(cores)
        return None


def _sides_of_parts(parts: Volume, least_share: float = 0.0) -> np.ndarray | None:
    """The side of each part, if they make up two bodies that lie side by side. Parts that are too small get 0."""
    positions, members = parts.points(), parts.array[parts.array > 0]
    counts = np.bincount(members, minlength=256)
    large = np.flatnonzero(counts > least_share * len(members))
    if len(large) < 2:
        return None
    centres = np.bincount(members, positions[:, 0])[large] / counts[large]
    ordered = np.sort(centres)
    table = np.zeros(len(counts), np.uint8)
    table[large] = np.where(centres <= ordered[np.diff(ordered).argmax()], RIGHT, LEFT)
    right, left = (positions[table[members] == side] for side in (RIGHT, LEFT))
    if min(len(right), len(left)) < 0.1 * len(members):
        return None
    offset = left.mean(axis=0) - right.mean(axis=0)
    # Two lungs are 2 to 3 summed standard deviations apart along x, and the lobes of one lung less than 1.
    apart = offset[0] > 1.6 * (right[:, 0].std() + left[:, 0].std()) and offset[0] > 0.8 * np.linalg.norm(offset)
    return table if apart else None
