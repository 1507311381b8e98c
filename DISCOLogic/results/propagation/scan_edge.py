"""Deals with the part of a dose or a label that arrives beyond the edge of the scan that it is propagated to."""

import numpy as np

from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...io.source_image import SourceImage, listed
from ...runtime.notices import warn
from ...transform.protocol import Transform
from .shares import DoseSample, Region, labels_outside

_NEGLIGIBLE_SHARE = 0.01


def lies_outside(image: Grid, scan: Grid) -> bool:
    corners = scan.to_indices(image.corners())
    return bool((corners.max(axis=0) < -0.5).any() or (corners.min(axis=0) > np.subtract(scan.shape, 0.5)).any())


def warn_of_cut_labels(labels: SourceImage, shown: Region, scan: str, described: str) -> None:
    if names := list(labels_outside(labels, shown, _NEGLIGIBLE_SHARE)):
        warn("cut_off", f"The edge of {scan} cuts off part or all of {listed(names)} of {described}.")


def find_share_beyond(dose: Volume, scan: Grid, to_scan: Transform | None = None) -> tuple[float, Grid]:
    """Find the share of a dose's integral that arrives beyond a scan, and the scan's grid grown to hold all of it.

    A negligible share counts as 0. Without `to_scan`, the dose stays where it lies.
    """
    sample = DoseSample.of(dose)
    if to_scan and len(sample.points):
        sample = sample._replace(points=to_scan.map_points(sample.points))
    if (share := sample.share_outside(scan.contains)) <= _NEGLIGIBLE_SHARE:
        return 0, scan
    indices, margin = scan.to_indices(sample.points), sample.spacing_mm / scan.spacing
    first = np.minimum(np.floor(indices.min(0) - margin), 0)
    return share, scan.subgrid(first, np.maximum(np.ceil(indices.max(0) + margin) + 1, scan.shape) - first)
