"""Slices of the whole chest, in a window in which bone can be judged."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..analysis.findings import Analysis
from ..analysis.quality.chest import ChestEvidence
from ..geometry.grid import Grid
from ..geometry.sampling import sample_linear
from ..geometry.volume import Volume
from ..transform.sliding import CAVITY, SlidingField
from .colours import coloured
from .pictures import two_colours
from .slices import Plane, Viewport

_BONE_WINDOW_HU = (-250, 650)
_SURFACE_RGB = (70, 220, 110)
_PIXELS = 420
_DOUBT_OPACITY = 0.6


class ChestPictures:
    def __init__(self, analysis: Analysis, chest: ChestEvidence, field: SlidingField, shift: np.ndarray) -> None:
        self._analysis, self._doubt, self._field, self._shift = analysis, chest.doubt, field, shift
        self._body = chest.doubt.with_values(np.ascontiguousarray(chest.body))
        self._cavity = Volume(field.parts == CAVITY, field.grid)
        self._bones = chest.doubt.with_values(chest.bones if chest.bones.any() else chest.body).points()
        self._viewport = Viewport(analysis.fixed, chest.doubt.grid.corners(0), _PIXELS)

    def at_share(self, plane: Plane, share: float) -> Grid:
        """The slice that has this share of the skeleton before it. The middle ones pass through the spine."""
        return self._viewport.at(plane, float(np.quantile(self._bones[:, plane.across], share)))

    def overlays(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Before and after registration, the second with the sliding surface."""
        fixed, moving = self._analysis.fixed.whole_scan, self._analysis.moving.whole_scan
        in_fixed, shifted = grid.indices_in(fixed.grid), replace(grid, origin=grid.origin + self._shift)
        orange, in_scan = _brightness(fixed, in_fixed), fixed.grid.contains_indices(in_fixed)[0]
        before, after = (
            two_colours(orange, _brightness(moving, indices) * in_scan)
            for indices in (shifted.indices_in(moving.grid), self._field.mapped_indices(grid, moving.grid))
        )
        cavity, body = (_in_slice(part, grid) > 0.25 for part in (self._cavity, self._body))
        after[ndimage.binary_dilation(cavity) & ~cavity & body] = _SURFACE_RGB
        return before, after

    def doubt(self, grid: Grid) -> np.ndarray:
        points, analysis = grid.points()[0], self._analysis
        grey = _brightness(analysis.fixed.whole_scan, grid.indices_in(analysis.fixed.whole_scan.grid))[..., None]
        in_lungs = analysis.pair.volume(analysis.pair.fixed_labels).nearest_at(points) > 0
        doubt = np.where(
            in_lungs, analysis.pair.volume(analysis.doubt).nearest_at(points), _in_slice(self._doubt, grid)
        )
        opacity = np.where(in_lungs, 1, _DOUBT_OPACITY * (_in_slice(self._body, grid) > 0.5))[..., None]
        return (opacity * coloured("doubt", doubt) + (1 - opacity) * grey).astype(np.uint8)


def _in_slice(volume: Volume, grid: Grid) -> np.ndarray:
    return sample_linear(volume.values, grid.indices_in(volume.grid), 0)[0]


def _brightness(scan: Volume, indices: np.ndarray) -> np.ndarray:
    return np.interp(sample_linear(scan.values, indices, -1000)[0], _BONE_WINDOW_HU, (0, 255)).astype(np.uint8)
