"""Warns when a result that registered only the lungs is used to carry what lies largely outside them."""

from dataclasses import dataclass

import numpy as np

from ...geometry import components, morphology
from ...geometry.sampling import sample_nearest
from ...geometry.volume import Volume
from ...io.masks.segments import listed
from ...io.source_image import SourceImage
from ..kinds import LABELS, SCAN
from .shares import DoseSample, labels_outside

_LARGELY = 0.5
_VOXEL_MM = 2.0
_SLACK_MM = 3.0
_CLOSING_RADIUS_MM = 10.0  # a larger one would bridge the mediastinum
_NO_MASK = "it cannot be told whether this lies in them, as the result's lung mask is missing or damaged"


@dataclass(frozen=True)
class RegisteredLungs:
    """The lungs of the scan that things start in. `outline` is None when the result has lost its mask."""

    outline: Volume | None

    @classmethod
    def of(cls, mask: Volume) -> "RegisteredLungs":
        """The outline has some slack, and takes in the vessels and tumours that a mask may leave out."""
        grid = mask.grid.with_spacing(_VOXEL_MM)
        lungs = np.concatenate([sample_nearest(mask.values, grid.slab(s).indices_in(mask.grid)) for s in grid.slabs()])
        if lungs.ndim != 3 or not lungs.any():
            return cls(None)
        radius = _CLOSING_RADIUS_MM / _VOXEL_MM
        near = Volume(lungs != 0, grid).cropped(morphology.bounding_box(lungs != 0, margin=radius))
        solid = components.holes_filled(morphology.closed(near.values, radius))
        return cls(near.with_values(morphology.dilated(solid, _SLACK_MM / _VOXEL_MM)))

    def point_warnings(self, points: np.ndarray) -> list[str]:
        if self.outline is None:
            return [_warning(_NO_MASK)]
        outside = np.count_nonzero(~self.outline.nearest_at(points))
        if outside <= _LARGELY * len(points):
            return []
        subject = "the point lies" if len(points) == 1 else f"{outside} of the {len(points)} points lie"
        return [_warning(f"{subject} outside them")]

    def structure_warnings(self, structures: dict[str, np.ndarray], described: str) -> list[str]:
        """`structures` has points that are spread over each, by its name."""
        if self.outline is None:
            return [_warning(_NO_MASK)]
        names = [name for name, points in structures.items() if np.mean(~self.outline.nearest_at(points)) > _LARGELY]
        return _of_labels(names, described)

    def image_warnings(self, image: SourceImage, kind: str, described: str) -> list[str]:
        if kind == SCAN:
            return [_warning(f"the rest of {described} is not aligned")]
        if self.outline is None:
            return [_warning(_NO_MASK)]
        if kind == LABELS:
            return _of_labels(list(labels_outside(image, self.outline.nearest_at, _LARGELY)), described)
        share = DoseSample.of(image).share_outside(self.outline.nearest_at)
        return [_warning(f"{share:.0%} of the dose in {described} lies outside them")] if share > _LARGELY else []


def _of_labels(names: list[str], described: str) -> list[str]:
    verb = "lies" if len(names) == 1 else "lie"
    return [_warning(f"{listed(names)} of {described} {verb} largely outside them")] if names else []


def _warning(finding: str) -> str:
    return (
        f"Only the lungs were registered, and {finding}. Outside the lungs the motion may be wrong by centimetres. "
        "Register again with --region chest (the parameter `region`), on scans that show the whole chest."
    )
