"""From a scan on any grid to the engine's form: cropped to the lungs, float32, and along the LPS axes."""

import itertools

import numpy as np

from ...engine.scan import LungScan
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.resample import binned, interpolated
from ...geometry.volume import Volume

_MARGIN_MM = 10.0
_MOST_VOXELS = 48e6  # a finer scan is averaged in blocks; that takes voxels below about 0.8 mm along every axis
_CUT_AREA_MM2 = 300.0  # so much lung on a face of the scan is a cut, not a tip that touches it
_HU_RANGE = (-1024.0, 1500.0)


def lung_scan(scan: Volume, mask: Volume) -> LungScan:
    """`scan` is in HU. `mask` is on the same grid, and not empty."""
    box, spacing = bounding_box(mask.values, _MARGIN_MM / scan.grid.spacing), scan.grid.spacing
    scan_part, mask_part, factors = scan.cropped(box), mask.cropped(box), np.ones(3, int)
    while scan_part.values.size / factors.prod() > _MOST_VOXELS:
        factors[np.argmin(spacing * factors)] += 1
    image, lungs = binned(scan_part, spacing * factors, _HU_RANGE), binned(mask_part, spacing * factors, (0, 1))
    return LungScan(_along_lps(image), _along_lps(lungs), scan.grid.corners(), _cut_planes(mask))


def _along_lps(volume: Volume) -> Volume:
    grid, nearest = volume.grid, volume.reoriented()
    lower, upper = grid.corners(0).min(0), grid.corners(0).max(0)
    if np.abs(nearest.grid.direction - np.eye(3)).max() < 1e-5:
        return Volume(np.ascontiguousarray(nearest.values), Grid(lower, nearest.grid.spacing, nearest.grid.shape))
    # Oblique: no coarser along any axis than the scan is, so that interpolation loses little.
    spacing = 1 / np.linalg.norm(grid.direction / grid.spacing, axis=1)
    return interpolated(volume, Grid(lower, spacing, Grid.around(lower, upper, spacing).shape))


def _cut_planes(mask: Volume) -> np.ndarray:
    grid, planes = mask.grid, []
    for axis, (outwards, index) in itertools.product(range(3), ((-1, 0), (1, -1))):
        if (
            np.count_nonzero(mask.values.swapaxes(0, axis)[index]) * grid.cell_volume / grid.spacing[axis]
            > _CUT_AREA_MM2
        ):
            normal = outwards * grid.direction[:, axis]
            planes.append([*normal, normal @ grid.corners()[index]])
    return np.reshape(planes, (-1, 4))
