"""The two scans at any resolution: the image pyramid."""

from typing import Any

import numpy as np

from ..geometry.grid import Grid
from ..geometry.resample import resample
from ..geometry.volume import Volume
from ..parameters import Parameters
from ..scan.images import LungImage
from ..transform.field import DisplacementField
from ..transform.warp import in_both_scans

_SIGMA_PER_VOXEL = 0.5
_CONTROL_MARGIN_MM = 4.0
KEPT_MM = 2.0
"""Several stages want voxels of this size, so those are kept."""


def image_grid(scan: Grid, voxel_mm: float) -> Grid:
    """Give a grid that cuts thick slices into equal parts, so that their values stay and equal scans still agree."""
    own = scan.spacing
    return scan.with_spacing(np.where(own > voxel_mm, own / np.ceil(own / voxel_mm - 0.01).clip(1), voxel_mm))


def _as_floats(mask: Volume) -> Volume:
    return mask.with_values(mask.values.astype(np.float32, copy=False))


class ImagePyramid:
    def __init__(self, fixed: LungImage, moving: LungImage, parameters: Parameters) -> None:
        self.fixed, self.moving = fixed, moving
        self._ceiling_hu, self._images = parameters.ceiling_hu, [fixed.image, moving.image]
        if parameters.mask_scans or parameters.voxel_mm == 0:
            outside_hu = parameters.outside_hu if parameters.mask_scans else None
            self._images = [scan.prepared(parameters.ceiling_hu, outside_hu) for scan in (fixed, moving)]
            self._ceiling_hu = np.inf
        self._kept: dict[tuple[Any, ...], Volume] = {}

    @property
    def resolution_mm(self) -> float:
        """The spatial resolution that both scans have. Thick slices alone do not raise it."""
        return float(np.median(np.maximum(self.fixed.grid.spacing, self.moving.grid.spacing)))

    @property
    def is_cut(self) -> bool:
        return bool(self.fixed.field_of_view or self.moving.field_of_view)

    def neutral_volume_change(self, affine: np.ndarray) -> float:
        """Give the change that costs nothing in V. Beyond a cut, a pull towards none would show as a defect."""
        return float(np.linalg.det(affine[:, :3])) if self.is_cut else 1.0

    def control_grid(self, cells: np.ndarray | int) -> Grid:
        """Lay control points over Ω_F, the box around the fixed lungs."""
        return Grid.of_cells(
            self.fixed.grid.origin - _CONTROL_MARGIN_MM, self.fixed.grid.upper + _CONTROL_MARGIN_MM, cells
        )

    def cells_of(self, spacing_mm: np.ndarray | float) -> np.ndarray:
        return np.maximum(np.round(self.control_grid(1).extent / spacing_mm), 2).astype(int)

    def sample_grid(self, voxel_mm: float) -> Grid:
        """Give voxels of this size, but the fixed scan's own along an axis where those are larger."""
        return self.fixed.grid.with_spacing(np.maximum(self.fixed.grid.spacing, voxel_mm))

    def at(self, grid: Grid, voxel_mm: float, then: tuple[Grid, float] | None = None) -> tuple[Volume, Volume]:
        """Give the fixed image on `grid`, and the moving one on voxels of about this size, or its own for 0.

        `then` is a grid and a σ with which the fixed image is resampled once more.
        """
        if voxel_mm == 0:
            return resample(self._images[0], *then) if then else self._images[0], self._images[1]
        (fixed_sigma, moving_sigma), limits = self._smoothing(voxel_mm), (-np.inf, self._ceiling_hu)
        moving_grid, options = image_grid(self.moving.grid, voxel_mm), {"cubic": True, "limits": limits}
        return (
            self._resampled(self._images[0], grid, voxel_mm, fixed_sigma, then=then, **options),
            self._resampled(self._images[1], moving_grid, voxel_mm, moving_sigma, **options),
        )

    def masks(self, grid: Grid, voxel_mm: float) -> tuple[Volume, Volume]:
        """Do as `at` does, for the lung masks."""
        return self.fixed_mask(grid, voxel_mm), self.moving_mask(voxel_mm)

    def moving_mask(self, voxel_mm: float) -> Volume:
        if voxel_mm == 0:
            return _as_floats(self.moving.mask)
        grid = self.moving.grid.with_spacing(np.maximum(self.moving.grid.spacing, voxel_mm))
        return self._resampled(self.moving.mask, grid, voxel_mm, self._smoothing(voxel_mm)[1])

    def fixed_mask(self, grid: Grid, voxel_mm: float) -> Volume:
        if voxel_mm == 0:
            return _as_floats(self.fixed.mask)
        return self._resampled(self.fixed.mask, grid, voxel_mm, self._smoothing(voxel_mm)[0])

    def _resampled(self, volume: Volume, grid: Grid, voxel_mm: float, sigma_mm: np.ndarray, **options: Any) -> Volume:
        if voxel_mm != KEPT_MM or options.get("then"):
            return resample(volume, grid, sigma_mm, **options)
        key = id(volume), grid.shape, *grid.spacing, *grid.origin, *sigma_mm
        if key not in self._kept:
            self._kept[key] = resample(volume, grid, sigma_mm, **options)
        return self._kept[key]

    def _smoothing(self, voxel_mm: float) -> list[np.ndarray]:
        """Give the σ that brings each scan to a common sharpness: that of the voxel size, or of the coarser scan."""
        spacings = self.fixed.grid.spacing, self.moving.grid.spacing
        common = np.maximum(np.maximum(*spacings), voxel_mm)
        return [_SIGMA_PER_VOXEL * np.sqrt(common**2 - spacing**2) for spacing in spacings]

    def in_both_fields_of_view(self, y: DisplacementField, points: np.ndarray) -> np.ndarray:
        return self.fixed.in_field_of_view(points) & self.moving.in_field_of_view(y.map_points(points))

    def shared_voxels(self, y: DisplacementField, grid: Grid) -> np.ndarray:
        """Mark the voxels that y does not take past a cut through the lungs, in either scan."""
        return in_both_scans(grid, y, self.fixed.field_of_view, self.moving.field_of_view)
