"""One check of a registration, with its outcome in a sentence and the place that it is about."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...geometry.grid import to_xyz
from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume
from ..common.legend import FAIL, REVIEW


@dataclass(frozen=True)
class Check:
    name: str
    title: str
    verdict: str
    value: float | None
    unit: str
    text: str
    place_mm: list[float] | None = None
    """Where to look in the fixed scan, as x, y, z. None if the check passed, or is about no one place."""

    def at(self, region: Volume) -> "Check":
        """Place a check that raised a doubt at the innermost point of the region's largest connected part."""
        if self.verdict not in (REVIEW, FAIL) or not region.values.any():
            return self
        labels = ndimage.label(region.values)[0]
        largest = labels == np.bincount(labels[labels > 0]).argmax()
        box = bounding_box(largest)
        depth = ndimage.distance_transform_cdt(np.pad(largest[box], 1), "taxicab")
        deepest = np.argwhere(depth == depth.max()) + [side.start - 1 for side in box]
        voxel = deepest[np.linalg.norm(deepest - deepest.mean(axis=0), axis=1).argmin()]
        return replace(self, place_mm=to_xyz(region.grid.to_points(voxel)).round(2).tolist())


def percent_of(flags: np.ndarray) -> float:
    return round(100 * float(flags.mean()), 1) if len(flags) else 0.0
