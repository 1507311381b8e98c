"""Warns when a result that registered only the lungs is used to propagate what lies largely outside them."""

from dataclasses import dataclass

import numpy as np

from ...geometry import components, morphology
from ...geometry.sampling import sample_nearest
from ...geometry.volume import Volume
from ...io.source_image import SourceImage, listed
from ...parameters import LUNGS
from ...runtime.notices import warn
from ..data import ResultData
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
    def of(cls, result: ResultData, role: str) -> "RegisteredLungs | None":
        """Outline a scan's lungs with some slack, and with the vessels and tumours that a mask may leave out.

        It gives None if the whole chest was registered.
        """
        if result.record["region"] != LUNGS:
            return None
        try:
            mask = Volume.of(result.read_mask(role))
        except ValueError:  # missing or damaged: only a warning depends on the mask
            return cls(None)
        grid = mask.grid.with_spacing(_VOXEL_MM)
        lungs = np.concatenate([sample_nearest(mask.values, grid.slab(s).indices_in(mask.grid)) for s in grid.slabs()])
        if lungs.ndim != 3 or not lungs.any():
            return cls(None)
        radius = _CLOSING_RADIUS_MM / _VOXEL_MM
        near = Volume(lungs != 0, grid).cropped(morphology.bounding_box(lungs != 0, margin=radius))
        solid = components.fill_holes(morphology.closed(near.values, radius))
        return cls(near.with_values(morphology.dilated(solid, _SLACK_MM / _VOXEL_MM)))

    def check_points(self, points: np.ndarray) -> None:
        if self.outline is None:
            _warn(_NO_MASK)
        elif (outside := np.count_nonzero(~self.outline.nearest_at(points))) > _LARGELY * len(points):
            subject = "the point lies" if len(points) == 1 else f"{outside} of the {len(points)} points lie"
            _warn(f"{subject} outside them")

    def check_structures(self, structures: dict[str, np.ndarray], described: str) -> None:
        """Warn of structures, each of which is given by its name and by points that are spread over it."""
        if self.outline is None:
            _warn(_NO_MASK)
        else:
            shares = {name: np.mean(~self.outline.nearest_at(points)) for name, points in structures.items()}
            _warn_of_labels([name for name, share in shares.items() if share > _LARGELY], described)

    def check_image(self, image: SourceImage, kind: str, described: str) -> None:
        if kind == SCAN:
            _warn(f"the rest of {described} is not aligned")
        elif self.outline is None:
            _warn(_NO_MASK)
        elif kind == LABELS:
            _warn_of_labels(list(labels_outside(image, self.outline.nearest_at, _LARGELY)), described)
        elif (share := DoseSample.of(image).share_outside(self.outline.nearest_at)) > _LARGELY:
            _warn(f"{share:.0%} of the dose in {described} lies outside them")


def _warn_of_labels(names: list[str], described: str) -> None:
    if names:
        _warn(f"{listed(names)} of {described} {'lies' if len(names) == 1 else 'lie'} largely outside them")


def _warn(finding: str) -> None:
    warn(
        "outside_lungs",
        f"Only the lungs were registered, and {finding}. Outside the lungs the motion may be wrong by centimetres. "
        "Register again with --region chest (the parameter `region`), on scans that show the whole chest.",
    )
