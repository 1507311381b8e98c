"""One scan, cropped to its lungs, and which of them is the right and which the left."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...geometry.field_of_view import FieldOfView
from ...geometry.morphology import bounding_box
from ...geometry.tallies import label_counts
from ...geometry.volume import LazyVolume, Volume
from ...runtime.once import computed_once
from ...scan.segmentation.sides import coarse_mask, nearer_lung, sides_of_parts
from .density_bands import density_bands

SAME_LABELS = np.arange(256, dtype=np.uint8)

_MARGIN_MM = 8.0


class Labelling(NamedTuple):
    """Gives each lung voxel in some slices of the cropped mask the label `table[keys(slices)]`."""

    keys: Callable[[slice], np.ndarray]
    table: np.ndarray = SAME_LABELS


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
        voxel_counts = label_counts(self.mask.values)
        self.labels: list[int] = np.flatnonzero(voxel_counts).tolist()
        self.ml = float(voxel_counts.sum()) * self.mask.voxel_ml
        self._spare_bands = list[np.ndarray]()

    def work_ahead(self) -> None:
        """Does the parts of an analysis that need no map."""
        _ = self.points, self.side_of_label, self.is_all_shown
        self._spare_bands.append(self.density_bands())

    def density_bands(self) -> np.ndarray:
        """On the cropped grid. The array is the caller's own."""
        return self._spare_bands.pop() if self._spare_bands else density_bands(self.scan, self.mask.values)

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
        return not self.left_out and self.field_of_view.shows_all(self.mask)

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
        return Labelling(self.mask.values.__getitem__, table)

    def by_place(self, labels: Volume) -> Labelling:
        """Takes the nearest of labels that lie on the coarse mask's grid."""
        axes = zip(self.mask.grid.axis_indices_in(labels.grid) or (), labels.grid.shape, strict=True)
        z, y, x = (np.rint(indices).astype(int).clip(0, count - 1) for indices, count in axes)
        return Labelling(lambda slab: labels.values[z[slab]].take(x, axis=2).take(y, axis=1))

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
