"""Slices of the whole chest, in a window in which bone can be judged."""

from dataclasses import replace

import numpy as np

from ..analysis.findings import Analysis
from ..analysis.quality.chest import ChestEvidence
from ..geometry.grid import Grid
from ..geometry.morphology import neighbours
from ..geometry.sampling import sample_linear, sample_nearest
from ..geometry.volume import Volume
from ..transform.sliding import CAVITY, SlidingField
from .pictures import coloured, two_colours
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
        bones = chest.doubt.with_values(chest.bones if chest.bones.any() else chest.body)
        self._bones = bones.points()
        self._viewport = Viewport(analysis.pair.fixed.lungs, chest.doubt.grid.corners(0), _PIXELS)

    def at_share(self, plane: Plane, share: float) -> Grid:
        """Give the slice that has this share of the skeleton before it. The middle ones pass through the spine."""
        return self._viewport.at(plane, plane.find_position(self._bones, share))

    def overlays(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Draw the slice before and after registration, the second with the sliding surface."""
        fixed, moving = self._analysis.pair.fixed.image, self._analysis.pair.moving.image
        in_fixed, shifted = grid.indices_in(fixed.grid), replace(grid, origin=grid.origin + self._shift)
        orange, in_scan = _brightness(fixed, in_fixed), fixed.grid.contains_indices(in_fixed)[0]
        before, after = (
            two_colours(orange, _brightness(moving, indices) * in_scan)
            for indices in (shifted.indices_in(moving.grid), self._field.mapped_indices(grid, moving.grid))
        )
        cavity = _in_slice(self._cavity, grid) > 0.25
        beside = np.zeros_like(cavity)
        for here, there in neighbours((0, 1)):
            beside[here] |= cavity[there]
        rows, columns = np.divmod(np.flatnonzero(beside & ~cavity), cavity.shape[1])
        in_body = self._body.linear_at(grid.to_points(np.stack([0 * rows, rows, columns], axis=1)), 0) > 0.25
        after[rows[in_body], columns[in_body]] = _SURFACE_RGB
        return before, after

    def doubt(self, grid: Grid) -> np.ndarray:
        analysis, scan = self._analysis, self._analysis.pair.fixed.image
        working = grid.indices_in(analysis.overlay.grid)[:, 0]
        in_lungs, doubt = sample_nearest(analysis.overlay.fixed_labels, working) > 0, _in_slice(self._doubt, grid)
        doubt[in_lungs] = sample_nearest(analysis.doubt, working[:, in_lungs])
        opacity = np.where(in_lungs, 1, np.float32(_DOUBT_OPACITY) * (_in_slice(self._body, grid) > 0.5))[..., None]
        grey = _brightness(scan, grid.indices_in(scan.grid))[..., None]
        return (opacity * coloured("doubt", doubt) + (1 - opacity) * grey).astype(np.uint8)


def _in_slice(volume: Volume, grid: Grid) -> np.ndarray:
    return sample_linear(volume.values, grid.indices_in(volume.grid), 0)[0]


def _brightness(scan: Volume, indices: np.ndarray) -> np.ndarray:
    low, high = _BONE_WINDOW_HU
    shares = (sample_linear(scan.values, indices, -1000)[0] - low) / (high - low)
    return (255 * shares.clip(0, 1)).astype(np.uint8)
