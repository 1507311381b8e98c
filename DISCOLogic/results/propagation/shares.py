"""Measures how much of a dose, or of each label, lies outside a region."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume
from ...io.masks.segments import named_segments
from ...io.source_image import SourceImage

Region = Callable[[np.ndarray], np.ndarray]
"""It tells which of some points (N, 3) lie in it."""

_DOSE_SAMPLES = 200_000
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class DoseSample(NamedTuple):
    """Evenly spread points at which a dose is not 0, each with its share of the integral."""

    points: np.ndarray
    shares: np.ndarray
    spacing_mm: float

    @classmethod
    def of(cls, dose: Volume) -> "DoseSample":
        dose = dose.with_values(dose.values.reshape(dose.grid.shape))
        if dose.values.any():
            dose = dose.cropped(bounding_box(dose.values != 0))
        sample = dose.subsampled(np.cbrt(dose.grid.cell_volume * dose.values.size / _DOSE_SAMPLES))
        weights = np.nan_to_num(np.abs(sample.values.astype(float)), posinf=0)
        shares = weights[weights > 0] / (weights.sum() or 1)
        return cls(sample.with_values(weights).points(), shares, float(sample.grid.spacing.max()))

    def share_outside(self, region: Region) -> float:
        return float(self.shares[~region(self.points)].sum()) if len(self.points) else 0.0


def labels_outside(labels: SourceImage, region: Region, share: float) -> Iterator[str]:
    """Name the labels that have more than this share of their voxels outside a region."""
    names = {(segment.layer, segment.value): f"segment {segment}" for segment in named_segments(labels)}
    layers = labels.values.shape[3]
    for layer in range(layers):
        shares = _label_shares_outside(labels.with_values(labels.values[..., layer]), region)
        for value in sorted(value for value in shares if shares[value] > share):
            yield names.get((layer, value), f"label {value:.10g}" + f" in layer {layer}" * (layers > 1))


def _label_shares_outside(labels: Volume, region: Region) -> dict[int, float]:
    """Measure each label by one voxel for each of its runs along a row. Unlike a subsample, that misses no label."""
    voxels: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for slices in labels.grid.slabs():
        grid, flat = labels.grid.slab(slices), labels.values[slices].ravel()
        is_start = np.append(True, flat[1:] != flat[:-1])
        is_start[:: grid.shape[2]] = True
        starts = np.flatnonzero(is_start)
        lengths, values = np.diff(starts, append=flat.size), flat[starts]
        labelled = (values != 0) & np.isfinite(values)
        starts, lengths, values = starts[labelled], lengths[labelled], values[labelled]
        if not len(starts):
            continue
        # Evenly spread along the runs: the middle of every run through the body would lie in the mediastinum.
        along = (0.5 + _GOLDEN_RATIO * (slices.start + np.arange(len(starts)))) % 1
        indices = np.unravel_index(starts + (along * lengths).astype(int), grid.shape)
        outside = ~region(grid.to_points(np.stack(indices, axis=-1)))
        present, which = np.unique(values, return_inverse=True)
        counts = np.stack([np.bincount(which, lengths * outside), np.bincount(which, lengths)], axis=-1)
        for value, count in zip(present.tolist(), counts, strict=True):
            voxels[value] += count
    return {value: outside / total for value, (outside, total) in voxels.items()}
