"""A scan as the engine takes it: along the LPS axes, once cropped to the lungs and once whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geometry.field_of_view import FieldOfView
from ..geometry.grid import Grid
from ..geometry.morphology import bounding_box, box_dilated
from ..geometry.resample import averaged, binned, interpolated
from ..geometry.volume import Volume
from ..norms import CLEAR_LUNG_HU
from ..runtime import parallel
from .anatomy.anatomy import Anatomy, find_anatomy

_MARGIN_MM = 10.0
_MOST_VOXELS = 48e6  # a finer scan is averaged in blocks; that takes voxels below about 0.8 mm along every axis
_CUT_STEP_MM, _SHORT_OF_CUT_MM = 2.5, 5.0
_SLAB_SLICES = 20  # work arrays of the whole grid would cost more in fresh memory than in arithmetic
_HU_RANGE = (-1024, 1500)
_CHEST_HU_RANGE = (-1024.0, 1000.0)  # so that metal counts for no more than bone
_COARSEST_CHEST_VOXEL_MM = 2.0  # the anatomy is found on the same image


@dataclass(frozen=True, eq=False)
class LungImage:
    """Hounsfield units and the lung mask (0 to 1) on one grid, cropped to the lungs and a margin."""

    image: Volume
    mask: Volume
    corners: np.ndarray
    """The eight corners of the whole scan."""
    field_of_view: FieldOfView | None
    """None unless it cuts the lungs off. Else nothing that lies beyond it is lung, which is worth knowing."""

    @property
    def grid(self) -> Grid:
        return self.image.grid

    def prepared(self, ceiling_hu: float, outside_hu: float | None) -> Volume:
        """Give the scan with no value above the ceiling, and with `outside_hu` outside the lungs (section II-A)."""
        values = np.empty(self.grid.shape, np.float32)

        def prepare(start: int, stop: int) -> None:
            slab = np.minimum(self.image.values[start:stop], np.float32(ceiling_hu), out=values[start:stop])
            if outside_hu is not None:
                slab -= outside_hu
                slab *= self.mask.values[start:stop]
                slab += outside_hu

        parallel.over_slabs(prepare, len(values))
        return Volume(values, self.grid)

    def in_field_of_view(self, points: np.ndarray) -> np.ndarray:
        """Give False for points that lie beyond a cut through the lungs, where nothing is known."""
        return self.field_of_view.contains(points) if self.field_of_view else np.ones(len(points), bool)


@dataclass(frozen=True, eq=False)
class ChestImage:
    image: Volume
    """In Hounsfield units. The scan is continued into its padding, whose edge would pass for skin."""
    anatomy: Anatomy
    field_of_view: FieldOfView


def lung_image(scan: Volume, mask: Volume, field_of_view: FieldOfView) -> LungImage:
    """Crop a scan to its lungs, whose `mask` is on the same grid, and continue both beyond a cut."""
    box, spacing = bounding_box(mask.values, _MARGIN_MM / scan.grid.spacing), scan.grid.spacing
    scan_part, mask_part, factors = scan.cropped(box), mask.cropped(box), np.ones(3, int)
    while scan_part.values.size / factors.prod() > _MOST_VOXELS:
        factors[np.argmin(spacing * factors)] += 1
    if factors.prod() > 1:
        image, lungs = binned(scan_part, spacing * factors, _HU_RANGE), binned(mask_part, spacing * factors, (0, 1))
    else:  # as floats, they would take nearly three times the memory, and the time to fill and read it
        image = scan_part.with_values(scan_part.values.clip(*_HU_RANGE))
        lungs = mask_part.with_values(np.greater(mask_part.values, 0, order="C").view(np.uint8))
    _extend_to_the_edge(lungs, image, field_of_view)
    if not field_of_view.cuts(lungs.subsampled(_CUT_STEP_MM)):
        return LungImage(_along_lps(image), _along_lps(lungs), scan.grid.corners(), None)
    image, lungs = field_of_view.extrapolate_nearest(image, lungs)
    return LungImage(_along_lps(image), _along_lps(lungs), scan.grid.corners(), field_of_view)


def _extend_to_the_edge(lungs: Volume, image: Volume, field_of_view: FieldOfView) -> None:
    """Extend a mask that stops a slice or two short of a cut, or its end would pass for the lung's own.

    `lungs` is changed in place.
    """

    def reach(grid: Grid) -> np.ndarray:
        return np.ceil(_SHORT_OF_CUT_MM / grid.spacing).astype(int)

    def near_edge(grid: Grid) -> np.ndarray:
        steps = reach(grid)
        beyond = box_dilated(~field_of_view.on(grid.subgrid(-steps, grid.shape + 2 * steps)), steps)
        return beyond[tuple(map(slice, steps, steps + grid.shape))]

    def gained(start: int) -> np.ndarray:
        stop, steps = min(start + _SLAB_SLICES, len(lungs.values)), reach(lungs.grid)
        first = max(start - steps[0], 0)
        near_lung = box_dilated(lungs.values[first : stop + steps[0]] > 0.5, steps)[start - first : stop - first]
        near = np.flatnonzero(near_lung & near_edge(lungs.grid.slab(slice(start, stop)))) + start * lungs.values[0].size
        return near[image.values.take(near) < CLEAR_LUNG_HU]

    coarse = lungs.subsampled(_CUT_STEP_MM)
    levels = np.flatnonzero((near_edge(coarse.grid) & (coarse.values > 0.5)).any(axis=(1, 2)))
    if len(levels):
        slices = lungs.grid.to_indices(coarse.grid.to_points(np.outer(levels, (1, 0, 0))))[:, :1]
        starts, margin = np.arange(0, len(lungs.values), _SLAB_SLICES), 3 * reach(lungs.grid)[0]
        is_near = (starts - margin <= slices) & (slices < starts + _SLAB_SLICES + margin)
        voxels = np.concatenate(parallel.each(gained, starts[is_near.any(axis=0)].tolist()))
        lungs.values.put(voxels, np.maximum(lungs.values.take(voxels), 1))


def blanked_alike(lungs: Sequence[LungImage], blanks: Sequence[float | None]) -> list[LungImage]:
    """Blank both scans if one is. That moves the pleura inwards, which in one scan would pass for a breath."""
    return [
        replace(each, image=each.prepared(_HU_RANGE[1], other)) if own is None and other is not None else each
        for each, own, other in zip(lungs, blanks, blanks[::-1], strict=True)
    ]


def chest_image(
    scan: Volume, lungs: Volume, size: float, field_of_view: FieldOfView, voxel_mm: float
) -> ChestImage | None:
    """Average the whole scan to voxels no finer than these, and find its anatomy. It is None without a chest wall."""
    voxel_mm = min(voxel_mm, _COARSEST_CHEST_VOXEL_MM) * size
    voxel_mm = max(voxel_mm, float(np.cbrt(scan.values.size * scan.grid.cell_volume / _MOST_VOXELS)))
    grid = scan.grid.with_spacing(np.maximum(scan.grid.spacing, voxel_mm))
    image = averaged(scan, grid, _CHEST_HU_RANGE)
    anatomy = find_anatomy(_along_lps(image), lungs, size)
    if anatomy is None:
        return None
    return ChestImage(_along_lps(*field_of_view.extrapolate_nearest(image, is_averaged=True)), anatomy, field_of_view)


def _along_lps(volume: Volume) -> Volume:
    grid, nearest = volume.grid, volume.reoriented()
    lower, upper = grid.corners(0).min(0), grid.corners(0).max(0)
    if np.abs(nearest.grid.direction - np.eye(3)).max() < 1e-5:
        return Volume(np.ascontiguousarray(nearest.values), Grid(lower, nearest.grid.spacing, nearest.grid.shape))
    # Oblique: no coarser along any axis than the scan is, so that interpolation loses little.
    spacing = 1 / np.linalg.norm(grid.direction / grid.spacing, axis=1)
    return interpolated(volume, Grid(lower, spacing, Grid.around(lower, upper, spacing).shape))
