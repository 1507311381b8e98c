"""Planes through the lungs, laid out as a radiologist reads them."""

from dataclasses import dataclass

import numpy as np

from ..analysis.lungs import LEFT, RIGHT, Lungs
from ..geometry.voxels import VoxelGrid

_PIXELS = 340
_MARGIN_MM = 12.0


@dataclass(frozen=True)
class Plane:
    name: str
    rightwards: tuple[int, int, int]
    downwards: tuple[int, int, int]
    across: int
    """The LPS axis that it cuts."""
    letters: str
    """The patient's directions at the picture's left, right, top and bottom."""


CORONAL = Plane("Coronal", (1, 0, 0), (0, 0, -1), 1, "RLSI")
SAGITTAL = Plane("Sagittal", (0, 1, 0), (0, 0, -1), 0, "APSI")
AXIAL = Plane("Axial", (1, 0, 0), (0, 1, 0), 2, "RLAP")


class Cutter:
    """Cuts slices of one scale through the fixed lungs. Their frame also holds `more_points`."""

    def __init__(self, lungs: Lungs, more_points: np.ndarray | None = None) -> None:
        self._points = lungs.outline.points()
        self._sides = None if lungs.sides is None else lungs.sides.nearest_at(self._points)
        framed = self._points if more_points is None else np.concatenate([self._points, more_points])
        self._low, self._high = framed.min(axis=0) - _MARGIN_MM, framed.max(axis=0) + _MARGIN_MM
        self._pixel_mm = float((self._high - self._low).max()) / _PIXELS

    def at_share(self, plane: Plane, share: float) -> VoxelGrid:
        """The slice that has this share of the lungs' volume before it."""
        return self.at(plane, float(np.quantile(self._points[:, plane.across], share)))

    def lung_middles(self) -> dict[str, float]:
        """The x of the middle of each lung, by its name."""
        if self._sides is None:
            return {"Sagittal": float(np.median(self._points[:, 0]))}
        names = {RIGHT: "Right lung", LEFT: "Left lung"}
        return {name: float(np.median(self._points[self._sides == side, 0])) for side, name in names.items()}

    def at(self, plane: Plane, position_mm: float) -> VoxelGrid:
        axes = np.array([plane.rightwards, plane.downwards, np.cross(plane.rightwards, plane.downwards)], float)
        width, height = np.ceil(np.abs(axes[:2]) @ (self._high - self._low) / self._pixel_mm).astype(int).tolist()
        origin = np.where(axes[:2].sum(axis=0) < 0, self._high, self._low)
        origin[plane.across] = position_mm
        return VoxelGrid((width, height, 1), (self._pixel_mm,) * 3, tuple(origin), tuple(axes.T.ravel()))
