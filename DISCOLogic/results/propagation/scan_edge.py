"""Deals with the part of a dose or a label that arrives beyond the edge of the scan that it is carried to."""

from dataclasses import dataclass

import numpy as np

from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...io.masks.segments import listed
from ...io.source_image import SourceImage
from ...transform.protocol import Transform
from .shares import DoseSample, Region, labels_outside

_NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True)
class ScanEdge:
    """`to_scan` takes a point of an image to the scan, which has this `role` and `grid`."""

    role: str
    grid: Grid
    to_scan: Transform

    def label_warnings(self, labels: SourceImage, described: str) -> list[str]:
        return cut_label_warnings(labels, self._arrives, f"the {self.role} scan", described)

    def grid_for_dose(self, dose: Volume, may_grow: bool, described: str, warnings: list[str]) -> Grid:
        """Give the scan's grid. If it may grow, it gets as many more voxels as the whole dose needs."""
        sample = DoseSample.of(dose)
        if (share := sample.share_outside(self._arrives)) <= _NEGLIGIBLE_SHARE:
            return self.grid
        finding = f"{share:.0%} of the integral of {described} arrives beyond the edge of the {self.role} scan."
        if not may_grow:
            warnings.append(f"{finding} The image is on that scan's grid, so it lacks this part.")
            return self.grid
        warnings.append(f"{finding} It was kept, but nothing was registered there: it moves as the scan's edge does.")
        return _grown(self.grid, self.to_scan.map_points(sample.points), sample.spacing_mm)

    def _arrives(self, points: np.ndarray) -> np.ndarray:
        return self.grid.contains(self.to_scan.map_points(points))


def cut_label_warnings(labels: SourceImage, shown: Region, scan: str, described: str) -> list[str]:
    names = list(labels_outside(labels, shown, _NEGLIGIBLE_SHARE))
    return [f"The edge of {scan} cuts off part or all of {listed(names)} of {described}."] if names else []


def cut_dose_warnings(dose: Volume, grid: Grid, described: str) -> list[str]:
    if (share := DoseSample.of(dose).share_outside(grid.contains)) <= _NEGLIGIBLE_SHARE:
        return []
    return [f"{share:.0%} of the integral of {described} lies beyond the edge of the output, which lacks this part."]


def grid_holding(dose: Volume, scan: Grid) -> Grid:
    """Give a scan's grid, with as many more voxels as a dose needs where it lies."""
    sample = DoseSample.of(dose)
    is_held = sample.share_outside(scan.contains) <= _NEGLIGIBLE_SHARE
    return scan if is_held else _grown(scan, sample.points, sample.spacing_mm)


def _grown(grid: Grid, points: np.ndarray, margin_mm: float) -> Grid:
    indices, margin = grid.to_indices(points), margin_mm / grid.spacing
    first = np.minimum(np.floor(indices.min(0) - margin), 0)
    return grid.subgrid(first, np.maximum(np.ceil(indices.max(0) + margin) + 1, grid.shape) - first)
