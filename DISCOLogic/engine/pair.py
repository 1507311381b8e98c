"""The two scans at any resolution: the image pyramid."""

import numpy as np

from ..geometry.grid import Grid
from ..geometry.resample import resample
from ..geometry.volume import Volume
from ..parameters import Parameters
from ..runtime.parallel import each
from ..transform.field import DisplacementField
from ..transform.warp import in_both_scans
from .scan import LungScan

_SIGMA_PER_VOXEL = 0.5
_CONTROL_MARGIN_MM = 4.0
_BASE_MM, _LEAST_FROM_BASE = 2.0, 1.4


def image_grid(scan: Grid, voxel_mm: float) -> Grid:
    """Thick slices are cut into equal parts, so that their own values stay and identical scans still agree."""
    own = scan.spacing
    return scan.with_spacing(np.where(own > voxel_mm, own / np.ceil(own / voxel_mm - 0.01).clip(1), voxel_mm))


class ScanPair:
    def __init__(self, fixed: LungScan, moving: LungScan, parameters: Parameters) -> None:
        self.fixed, self.moving = fixed, moving
        self._ceiling_hu, self._images = parameters.ceiling_hu, [fixed.image, moving.image]
        if parameters.mask_scans or parameters.voxel_mm == 0:
            outside_hu = parameters.outside_hu if parameters.mask_scans else None
            self._images = [scan.prepared(parameters.ceiling_hu, outside_hu) for scan in (fixed, moving)]
            self._ceiling_hu = np.inf
        self._bases: dict[bool, tuple[Volume, Volume]] = {}

    @property
    def resolution_mm(self) -> float:
        """The spatial resolution that both scans have. Thick slices alone do not raise it."""
        return float(np.median(np.maximum(self.fixed.grid.spacing, self.moving.grid.spacing)))

    @property
    def is_cut(self) -> bool:
        return bool(self.fixed.field_of_view or self.moving.field_of_view)

    def neutral_volume_change(self, affine: np.ndarray) -> float:
        """Beyond a cut nothing opposes V. Its pull towards no change would show as a defect along the cut."""
        return float(np.linalg.det(affine[:, :3])) if self.is_cut else 1.0

    def control_grid(self, cells: np.ndarray | int) -> Grid:
        """Control points over Ω_F, the box around the fixed lungs."""
        return Grid.of_cells(
            self.fixed.grid.origin - _CONTROL_MARGIN_MM, self.fixed.grid.upper + _CONTROL_MARGIN_MM, cells
        )

    def cells_of(self, spacing_mm: np.ndarray | float) -> np.ndarray:
        return np.maximum(np.round(self.control_grid(1).extent / spacing_mm), 2).astype(int)

    def sample_grid(self, voxel_mm: float) -> Grid:
        """Voxels of this size, but the fixed scan's own along an axis where those are larger."""
        return self.fixed.grid.with_spacing(np.maximum(self.fixed.grid.spacing, voxel_mm))

    def images(self, grid: Grid, voxel_mm: float) -> tuple[Volume, Volume]:
        """The fixed image on `grid`, and the moving one on voxels of about this size, or its own for 0."""
        if voxel_mm == 0:
            return self._images[0], self._images[1]
        return self._resampled(grid, voxel_mm, is_mask=False)

    def masks(self, grid: Grid, voxel_mm: float) -> tuple[Volume, Volume]:
        """As `images`, for the lung masks."""
        if voxel_mm == 0:
            return self.fixed.mask, self.moving.mask
        return self._resampled(grid, voxel_mm, is_mask=True)

    def _resampled(self, grid: Grid, voxel_mm: float, is_mask: bool) -> tuple[Volume, Volume]:
        """Coarse volumes are made from one of middling size, so that few passes go over the whole scans."""
        on_base = voxel_mm == _BASE_MM and grid.matches(self.sample_grid(_BASE_MM), 0)
        if not on_base and voxel_mm < _LEAST_FROM_BASE * max(_BASE_MM, self.resolution_mm):
            return self._from_scans(grid, voxel_mm, is_mask)
        if is_mask not in self._bases:
            self._bases[is_mask] = self._from_scans(self.sample_grid(_BASE_MM), _BASE_MM, is_mask)
        if on_base:
            return self._bases[is_mask]
        grids = grid, self._moving_grid(voxel_mm, is_mask)
        sides = zip(self._bases[is_mask], grids, self._smoothing(voxel_mm), self._smoothing(_BASE_MM), strict=True)
        fixed, moving = (
            resample(base, to, np.sqrt(full**2 - done**2), cubic=not is_mask) for base, to, full, done in sides
        )
        return fixed, moving

    def _from_scans(self, grid: Grid, voxel_mm: float, is_mask: bool) -> tuple[Volume, Volume]:
        volumes, limits = (
            ([self.fixed.mask, self.moving.mask], None) if is_mask else (self._images, (-np.inf, self._ceiling_hu))
        )
        sides = zip(volumes, (grid, self._moving_grid(voxel_mm, is_mask)), self._smoothing(voxel_mm), strict=True)
        fixed, moving = each(lambda side: resample(*side, cubic=not is_mask, limits=limits), sides, at_once=2)
        return fixed, moving

    def _moving_grid(self, voxel_mm: float, is_mask: bool) -> Grid:
        own = self.moving.grid
        return own.with_spacing(np.maximum(own.spacing, voxel_mm)) if is_mask else image_grid(own, voxel_mm)

    def _smoothing(self, voxel_mm: float) -> list[np.ndarray]:
        """The σ that brings each scan to a common sharpness: that of the voxel size, or of the coarser scan."""
        spacings = self.fixed.grid.spacing, self.moving.grid.spacing
        common = np.maximum(np.maximum(*spacings), voxel_mm)
        return [_SIGMA_PER_VOXEL * np.sqrt(common**2 - spacing**2) for spacing in spacings]

    def in_both_fields_of_view(self, y: DisplacementField, points: np.ndarray) -> np.ndarray:
        return self.fixed.in_field_of_view(points) & self.moving.in_field_of_view(y.map_points(points))

    def shared_voxels(self, y: DisplacementField, grid: Grid) -> np.ndarray:
        """The voxels that y does not carry past a cut through the lungs, in either scan."""
        return in_both_scans(grid, y, self.fixed.field_of_view, self.moving.field_of_view)
