"""Warns when a result that registered only the lungs is used to carry what lies largely outside them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..geometry import morphology, pieces
from ..geometry.sampling import sample_nearest
from ..geometry.volume import Volume
from ..io.masks.segments import listed, named_segments
from ..io.source_image import SourceImage
from .kinds import LABELS, SCAN

_LARGELY = 0.5
_VOXEL_MM = 2.0
_SLACK_MM = 3.0
_CLOSING_RADIUS_MM = 10.0  # a larger one would bridge the mediastinum
_DOSE_SAMPLES = 500_000
_GOLDEN_RATIO = (1 + 5**0.5) / 2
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
        solid = pieces.holes_filled(morphology.closed(near.values, radius))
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
            return _of_labels(list(_labels_outside(image, self.outline)), described)
        share = _dose_share_outside(image, self.outline)
        return [_warning(f"{share:.0%} of the dose in {described} lies outside them")] if share > _LARGELY else []


def _of_labels(names: list[str], described: str) -> list[str]:
    verb = "lies" if len(names) == 1 else "lie"
    return [_warning(f"{listed(names)} of {described} {verb} largely outside them")] if names else []


def _warning(finding: str) -> str:
    return (
        f"Only the lungs were registered, and {finding}. Outside the lungs the motion may be wrong by centimetres. "
        "Register again with --region chest (the parameter `region`), on scans that show the whole chest."
    )


def _dose_share_outside(dose: Volume, lungs: Volume) -> float:
    """Of the integral dose, on a subsample."""
    sample = dose.subsampled(np.cbrt(dose.grid.cell_volume * np.prod(dose.grid.shape) / _DOSE_SAMPLES))
    weights = np.nan_to_num(sample.values.reshape(sample.grid.shape).astype(float), posinf=0).clip(0)
    inside = sample_nearest(lungs.values, sample.grid.indices_in(lungs.grid))
    return float(weights[~inside].sum() / weights.sum()) if weights.any() else 0.0


def _labels_outside(labels: SourceImage, lungs: Volume) -> Iterator[str]:
    names = {(segment.layer, segment.value): f"segment {segment}" for segment in named_segments(labels)}
    layers = labels.values.shape[3]
    for layer in range(layers):
        shares = _label_shares_outside(labels.with_values(labels.values[..., layer]), lungs)
        for value in sorted(value for value, share in shares.items() if share > _LARGELY):
            yield names.get((layer, value), f"label {value:.10g}" + f" in layer {layer}" * (layers > 1))


def _label_shares_outside(labels: Volume, lungs: Volume) -> dict[int, float]:
    """One voxel stands for each run of a label along a row. That is quick, and unlike a subsample misses no label."""
    voxels: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for slices in labels.grid.slabs():
        grid, flat = labels.grid.slab(slices), labels.values[slices].ravel()
        is_start = np.append(True, flat[1:] != flat[:-1])
        is_start[:: grid.shape[2]] = True
        starts = np.flatnonzero(is_start)
        lengths, values = np.diff(starts, append=flat.size), flat[starts]
        labelled = (values != 0) & np.isfinite(values)
        starts, lengths, values = starts[labelled], lengths[labelled], values[labelled]
        # Evenly spread along the runs: the middle of every run through the body would lie in the mediastinum.
        along = (0.5 + _GOLDEN_RATIO * (slices.start + np.arange(len(starts)))) % 1
        indices = np.unravel_index(starts + (along * lengths).astype(int), grid.shape)
        outside = ~lungs.nearest_at(grid.to_points(np.stack(indices, axis=-1)))
        present, which = np.unique(values, return_inverse=True)
        counts = np.stack([np.bincount(which, lengths * outside), np.bincount(which, lengths)], axis=-1)
        for value, count in zip(present.tolist(), counts, strict=True):
            voxels[value] += count
    return {value: outside / total for value, (outside, total) in voxels.items()}
