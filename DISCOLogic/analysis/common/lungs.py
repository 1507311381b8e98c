"""One scan, cropped to its lungs, and which of them is the right and which the left."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...geometry.morphology import bounding_box, nearest_filled
from ...geometry.volume import LazyVolume, Volume
from ...segmentation.sides import LEFT, RIGHT

Labelling = Callable[[slice, np.ndarray], np.ndarray]
"""Takes some slices of the cropped mask and the flat indices of their lung voxels, and gives each voxel a label."""

_MARGIN_MM = 8.0
_COARSE_VOXELS = 80_000
_MOST_EROSIONS = 6


class Lungs:
    def __init__(self, scan: Volume, mask: Volume, names: dict[int, str]) -> None:
        self.whole_scan, self.names = scan, names
        self.box = bounding_box(mask.values, _MARGIN_MM / mask.grid.spacing)
        self.scan = scan.cropped(self.box)
        self.mask = self.scan.with_values(np.ascontiguousarray(mask.values[self.box]))
        self.voxel_counts = sum(np.bincount(plane[plane > 0], minlength=256) for plane in self.mask.values)
        self.labels: list[int] = np.flatnonzero(self.voxel_counts).tolist()
        self.ml = float(np.sum(self.voxel_counts)) * self.mask.voxel_ml

    @cached_property
    def coarse_mask(self) -> Volume:
        """The labels at every n-th voxel, a few millimetres apart."""
        coarse = self.mask.subsampled(np.cbrt(1000 * self.ml / _COARSE_VOXELS))
        return coarse if coarse.values.any() else self.mask

    @cached_property
    def side_of_label(self) -> np.ndarray | None:
        """RIGHT or LEFT for each label, if the labels keep the two lungs apart."""
        return _sides_of_parts(self.coarse_mask)

    def by_label(self, table: np.ndarray) -> Labelling:
        """Translates the mask's own labels."""
        return lambda slab, voxels: table.take(self.mask.values[slab].take(voxels))

    def by_place(self, labels: Volume) -> Labelling:
        """Takes the nearest of labels that lie on the coarse mask's grid."""
        axes = zip(self.mask.grid.axis_indices_in(labels.grid) or (), labels.grid.shape, strict=True)
        z, y, x = (np.rint(indices).astype(int).clip(0, count - 1) for indices, count in axes)
        return lambda slab, voxels: labels.values[z[slab]].take(x, axis=2).take(y, axis=1).take(voxels)

    def by_side(self) -> Labelling | None:
        if self.side_of_label is not None:
            return self.by_label(self.side_of_label)
        return None if self.sides is None else self.by_place(self.sides)

    def uncropped(self, slab: Callable[[slice], np.ndarray], dtype: type) -> LazyVolume:
        """An image on the scan's grid, from slabs on the cropped one. It is 0 around them."""
        grid, offset = self.whole_scan.grid, self.box[0].start

        def whole_slab(slices: slice) -> np.ndarray:
            values: np.ndarray = np.zeros((slices.stop - slices.start, *grid.shape[1:]), dtype)
            first, last = max(slices.start, offset), min(slices.stop, offset + len(self.mask.values))
            if first < last:
                inside = slab(slice(first - offset, last - offset))
                values[first - slices.start : last - slices.start, self.box[1], self.box[2]] = inside
            return values

        return LazyVolume(grid, dtype, whole_slab)

    @cached_property
    def sides(self) -> Volume | None:
        """The nearer lung, RIGHT or LEFT, on the coarse mask's grid. None unless two lungs can be told apart."""
        if self.side_of_label is not None:
            return nearest_filled(self.coarse_mask.with_values(self.side_of_label[self.coarse_mask.values]))
        cores = self.coarse_mask.values > 0
        for _ in range(_MOST_EROSIONS + 1):  # lungs that touch come apart as they shrink
            parts = ndimage.label(cores)[0]
            table = _sides_of_parts(self.coarse_mask.with_values(parts), least_share=0.01)
            if table is not None:
                return nearest_filled(self.coarse_mask.with_values(table[parts]))
            cores = ndimage.binary_erosion(cores)
        return None


def _sides_of_parts(parts: Volume, least_share: float = 0.0) -> np.ndarray | None:
    """The side of each part, if they make up two bodies that lie side by side. Parts that are too small get 0."""
    positions, members = parts.points(), parts.values[parts.values > 0]
    counts = np.bincount(members, minlength=256)
    large = np.flatnonzero(counts > least_share * len(members))
    if len(large) < 2:
        return None
    centres = np.bincount(members, positions[:, 2])[large] / counts[large]
    ordered = np.sort(centres)
    table = np.zeros(len(counts), np.uint8)
    table[large] = np.where(centres <= ordered[np.diff(ordered).argmax()], RIGHT, LEFT)
    right, left = (positions[table[members] == side] for side in (RIGHT, LEFT))
    if min(len(right), len(left)) < 0.1 * len(members):
        return None
    offset = left.mean(axis=0) - right.mean(axis=0)
    # Two lungs are 2 to 3 summed standard deviations apart along x, and the lobes of one lung less than 1.
    apart = offset[2] > 1.6 * (right[:, 2].std() + left[:, 2].std()) and offset[2] > 0.8 * np.linalg.norm(offset)
    return table if apart else None
