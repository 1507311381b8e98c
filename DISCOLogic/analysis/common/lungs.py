"""One scan, cropped to its lungs, and which of them is the right and which the left."""

from collections.abc import Callable

import numpy as np

from ...geometry.field_of_view import FieldOfView
from ...geometry.morphology import bounding_box
from ...geometry.volume import LazyVolume, Volume
from ...runtime.once import computed_once
from ...segmentation.mask_sides import coarse_mask, nearer_lung, sides_of_parts

Labelling = Callable[[slice, np.ndarray], np.ndarray]
"""Takes some slices of the cropped mask and the flat indices of their lung voxels, and gives each voxel a label."""

_MARGIN_MM = 8.0


class Lungs:
    def __init__(
        self,
        scan: Volume,
        mask: Volume,
        names: dict[int, str],
        field_of_view: FieldOfView | None = None,
        left_out: Volume | None = None,
    ) -> None:
        """`left_out` marks the side of a lung that the other scan lacks."""
        self.whole_scan, self.names, self.left_out = scan, names, left_out
        self.field_of_view = field_of_view or FieldOfView.whole(scan.grid)
        self.box = bounding_box(mask.values, _MARGIN_MM / mask.grid.spacing)
        self.scan = scan.cropped(self.box)
        self.mask = self.scan.with_values(np.ascontiguousarray(mask.values[self.box]))
        self.voxel_counts = sum(np.bincount(plane[plane > 0], minlength=256) for plane in self.mask.values)
        self.labels: list[int] = np.flatnonzero(self.voxel_counts).tolist()
        self.ml = float(np.sum(self.voxel_counts)) * self.mask.voxel_ml

    @computed_once
    def coarse_mask(self) -> Volume:
        return coarse_mask(self.mask)

    @computed_once
    def points(self) -> np.ndarray:
        """Those of the coarse mask."""
        return self.coarse_mask.points()

    def registered(self, stride: int) -> np.ndarray:
        """The indices of every n-th of `points`, without a lung that was left out."""
        chosen = np.arange(0, len(self.points), stride)
        return chosen[~self.left_out.nearest_at(self.points[chosen])] if self.left_out else chosen

    @computed_once
    def is_all_shown(self) -> bool:
        """Whether `shows` holds for every voxel of the lungs."""
        if self.left_out or not self.field_of_view.is_padded:
            return not self.left_out
        view = self.field_of_view
        mask = self.mask.reoriented(view.grid.direction)
        z, y, x = (np.rint(along).astype(np.int32) for along in mask.grid.axis_indices_in(view.grid) or ())
        spans = view.spans[np.ix_(z, y)]
        is_cut = (spans[..., 0] > x[0]) | (spans[..., 1] <= x[-1])
        return not mask.values[is_cut][(x < spans[is_cut, :1]) | (x >= spans[is_cut, 1:])].any()

    def shows(self, indices: np.ndarray) -> np.ndarray:
        """Which places, as indices (3, ...) in the cropped mask, were scanned and took part in the registration."""
        shown = self.field_of_view.contains_indices(indices, self.mask.grid)
        if self.left_out:
            shown &= ~self.left_out.nearest_at(self.mask.grid.to_points(np.moveaxis(indices, 0, -1)))
        return shown

    @computed_once
    def side_of_label(self) -> np.ndarray | None:
        """RIGHT or LEFT for each label, if the labels keep the two lungs apart."""
        return sides_of_parts(self.coarse_mask)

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

    @computed_once
    def sides(self) -> Volume | None:
        """The nearer lung, RIGHT or LEFT, on the coarse mask's grid. None unless two lungs can be told apart."""
        return nearer_lung(self.coarse_mask)
