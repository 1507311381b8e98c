"""From a scan on any grid to the engine's forms, which are float32 and lie along the LPS axes."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...engine.chest.scans import ChestPair, ChestScan
from ...engine.scan import LungScan
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box, box_dilated
from ...geometry.resample import averaged, binned, interpolated
from ...geometry.sampling import sample_nearest
from ...geometry.volume import Volume
from ...runtime import parallel
from ...segmentation.anatomy import find_anatomy, scale_of
from ...segmentation.body import find_padding

_MARGIN_MM = 10.0
_MOST_VOXELS = 48e6  # a finer scan is averaged in blocks; that takes voxels below about 0.8 mm along every axis
_CUT_AREA_MM2 = 300.0  # so much lung on a face of the scan is a cut, not a tip that touches it
_HU_RANGE = (-1024.0, 1500.0)
_CHEST_HU_RANGE = (-1024.0, 1000.0)  # so that metal counts for no more than bone
_COARSEST_CHEST_VOXEL_MM = 2.0  # the anatomy is found on the same image
_PADDING_EDGE_VOXELS, _BODY_STRIDE = 2, 97


def lung_scan(scan: Volume, mask: Volume) -> LungScan:
    """`scan` is in HU. `mask` is on the same grid, and not empty."""
    box, spacing = bounding_box(mask.values, _MARGIN_MM / scan.grid.spacing), scan.grid.spacing
    scan_part, mask_part, factors = scan.cropped(box), mask.cropped(box), np.ones(3, int)
    while scan_part.values.size / factors.prod() > _MOST_VOXELS:
        factors[np.argmin(spacing * factors)] += 1
    image, lungs = binned(scan_part, spacing * factors, _HU_RANGE), binned(mask_part, spacing * factors, (0, 1))
    return LungScan(_along_lps(image), _along_lps(lungs), scan.grid.corners(), _cut_planes(mask))


def chest_pair(
    scans: Sequence[Volume], lungs: Sequence[LungScan], voxel_mm: float, warnings: list[str]
) -> ChestPair | None:
    """The fixed and the moving scan, whole. None, with a warning, unless both show a chest wall."""
    fixed, moving = parallel.each(lambda side: chest_scan(scans[side], lungs[side], voxel_mm), (0, 1))
    if fixed and moving:
        return ChestPair(fixed, moving)
    lacking = "the moving scan" if fixed else "the fixed scan" if moving else "either scan"
    warnings.append(
        f"No chest wall with ribs was found in {lacking}, as when a scan is cropped or blanked to the lungs. So only "
        "the lungs were registered, and the map outside them is not to be trusted."
    )
    return None


def chest_scan(scan: Volume, lungs: LungScan, voxel_mm: float) -> ChestScan | None:
    """The whole scan on voxels no finer than these. None if it shows no chest wall."""
    voxel_mm = min(voxel_mm, _COARSEST_CHEST_VOXEL_MM) * scale_of(lungs.mask)
    voxel_mm = max(voxel_mm, float(np.cbrt(scan.values.size * scan.grid.cell_volume / _MOST_VOXELS)))
    grid = scan.grid.with_spacing(np.maximum(scan.grid.spacing, voxel_mm))
    image = averaged(scan, grid, _CHEST_HU_RANGE).reoriented()
    padding = image.with_values(find_padding(image.values))
    image.values[padding.values] = _CHEST_HU_RANGE[0]
    image = _along_lps(image)
    anatomy = find_anatomy(image, lungs.mask)
    return ChestScan(image, anatomy, _unscanned(padding, image.grid, anatomy.body)) if anatomy else None


def _unscanned(padding: Volume, grid: Grid, body: Volume) -> Volume | None:
    """The padding with its blurred edge, and what the grid has beyond an oblique scan. None if clear of the body."""
    padding = padding.with_values(box_dilated(np.ascontiguousarray(padding.values), _PADDING_EDGE_VOXELS))
    if not padding.linear_at(body.points(_BODY_STRIDE), outside=1).any():
        return None
    return Volume(sample_nearest(padding.values, grid.indices_in(padding.grid), outside=True), grid)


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
