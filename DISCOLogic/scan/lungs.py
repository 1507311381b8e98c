"""The lungs of one scan: their labels, their size, and which is the right lung and which the left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..geometry.distance import fill_from_nearest
from ..geometry.grid import Box
from ..geometry.morphology import bounding_box
from ..geometry.tallies import label_counts
from ..geometry.volume import Volume
from ..runtime.once import computed_once
from .segmentation.sides import coarse_mask, cores_by_side, sides_of_parts
from .segmentation.size import measure_size

if TYPE_CHECKING:
    from ..io.masks.structures import DrawnLungs

_MARGIN_MM = 8.0


@dataclass(frozen=True, eq=False)
class Lungs:
    """A lung mask, given or found. Each thing that follows from it is worked out once, when it is first asked for."""

    labels: Volume
    """uint8, on the scan's grid."""
    names: Mapping[int, str] = field(default_factory=dict)
    doubts: Sequence[str] = ()
    """Each reason why this cannot be lungs, as a clause."""
    weight_g: float = 0.0
    """Of the tissue in the mask."""
    drawn: "DrawnLungs | None" = None
    """The structure set or DICOM segmentation that the mask came from."""
    lobe_model: Mapping[str, str] | None = None
    """What divided the mask into lobes."""

    @computed_once
    def box(self) -> Box:
        return bounding_box(self.labels.values, _MARGIN_MM / self.labels.grid.spacing)

    @computed_once
    def mask(self) -> Volume:
        """The labels within `box`."""
        part = self.labels.cropped(self.box)
        return part.with_values(np.ascontiguousarray(part.values))

    @computed_once
    def numbers(self) -> list[int]:
        """The labels that occur."""
        return np.flatnonzero(label_counts(self.mask.values)).tolist()

    @computed_once
    def ml(self) -> float:
        return np.count_nonzero(self.labels.values) * self.labels.voxel_ml

    @computed_once
    def coarse(self) -> Volume:
        """The labels at every few millimetres."""
        return coarse_mask(self.labels)

    @computed_once
    def points(self) -> np.ndarray:
        """Where the lung voxels of `coarse` lie."""
        return self.coarse.points()

    @computed_once
    def size(self) -> float:
        """The chest's lengths as a share of an adult's, 1 at most."""
        return measure_size(self.coarse.reoriented())

    @computed_once
    def side_of_label(self) -> np.ndarray | None:
        """RIGHT or LEFT for each label, if the labels keep the two lungs apart."""
        return sides_of_parts(self.coarse)

    @computed_once
    def cores(self) -> Volume | None:
        """RIGHT or LEFT within `coarse`, less the rims where the lungs touch. None unless they can be told apart."""
        return cores_by_side(self.coarse)

    @computed_once
    def sides(self) -> Volume | None:
        """The nearer of the `cores`, for every voxel of their grid."""
        return self.cores and fill_from_nearest(self.cores)
