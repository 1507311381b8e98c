"""Planes through the lungs, laid out as a radiologist reads them."""

from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Grid
from ..scan.lungs import Lungs
from ..scan.segmentation.sides import LEFT, RIGHT

_MARGIN_SHARE = 0.04  # of the longest side
_MOST_POINTS = 20_000


@dataclass(frozen=True)
class Plane:
    name: str
    rightwards: tuple[int, int, int]
    downwards: tuple[int, int, int]
    across: int
    """The axis that it is normal to. Like the two vectors, it counts z, y, x."""
    letters: str
    """The patient's directions at the picture's left, right, top and bottom."""

    def find_position(self, points: np.ndarray, share: float) -> float:
        """Find the position that has about this share of the points before it."""
        return float(np.quantile(points[:: len(points) // _MOST_POINTS + 1, self.across], share))

    def grid(self, position_mm: float, low: np.ndarray, high: np.ndarray, pixel_mm: float) -> Grid:
        """Lay out the pixels of a slice through the box from `low` to `high`."""
        axes = np.array([np.eye(3)[self.across], self.downwards, self.rightwards])
        height, width = np.ceil(np.abs(axes[1:]) @ (high - low) / pixel_mm).astype(int).tolist()
        origin = np.where(axes[1:].sum(axis=0) < 0, high, low)
        origin[self.across] = position_mm
        return Grid(origin, np.full(3, pixel_mm), (1, height, width), axes.T)


CORONAL = Plane("Coronal", (0, 0, 1), (-1, 0, 0), 1, "RLSI")
SAGITTAL = Plane("Sagittal", (0, 1, 0), (-1, 0, 0), 2, "APSI")
AXIAL = Plane("Axial", (0, 0, 1), (0, 1, 0), 0, "RLAP")


class Viewport:
    """Gives the grids of slices through the fixed lungs, all of one scale. Their frame also covers `more_points`."""

    def __init__(self, lungs: Lungs, more_points: np.ndarray | None = None, pixels: int = 340) -> None:
        self._lungs, self._points = lungs, lungs.points
        framed = np.ascontiguousarray(np.hstack([self._points.T, *([] if more_points is None else [more_points.T])]))
        low, high = framed.min(axis=1), framed.max(axis=1)
        margin = _MARGIN_SHARE * (high - low).max() + lungs.mask.grid.spacing.min()
        self._low, self._high = low - margin, high + margin
        self._pixel_mm = float((self._high - self._low).max()) / pixels

    def at_share(self, plane: Plane, share: float) -> Grid:
        """Give the slice that has this share of the lungs' volume before it."""
        return self.at(plane, plane.find_position(self._points, share))

    def lung_middles(self) -> dict[str, float]:
        """Give the x of the middle of each lung, by its name."""
        if self._lungs.sides is None:
            return {"Sagittal": float(np.median(self._points[:, 2]))}
        names = {RIGHT: "Right lung", LEFT: "Left lung"}
        sides = self._lungs.sides.values[self._lungs.coarse.values > 0]
        return {name: float(np.median(self._points[sides == side, 2])) for side, name in names.items()}

    def at(self, plane: Plane, position_mm: float) -> Grid:
        return plane.grid(position_mm, self._low, self._high, self._pixel_mm)
