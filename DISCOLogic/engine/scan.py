"""A scan as the engine takes it."""

from dataclasses import dataclass

import numpy as np

from ..geometry.field_of_view import FieldOfView
from ..geometry.grid import Grid
from ..geometry.volume import Volume
from ..runtime.parallel import over_slabs


@dataclass(frozen=True, eq=False)
class LungScan:
    """Hounsfield units and the lung mask (0 to 1) on one axis-aligned grid, cropped to the lungs and a margin.

    Either may hold whole numbers.
    """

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
        """The scan with no value above the ceiling and, if one is given, one value outside the lungs (section II-A)."""
        values = np.empty(self.grid.shape, np.float32)

        def prepare(start: int, stop: int) -> None:
            slab = np.minimum(self.image.values[start:stop], np.float32(ceiling_hu), out=values[start:stop])
            if outside_hu is not None:
                slab -= outside_hu
                slab *= self.mask.values[start:stop]
                slab += outside_hu

        over_slabs(prepare, len(values))
        return Volume(values, self.grid)

    def in_field_of_view(self, points: np.ndarray) -> np.ndarray:
        """False for points that lie beyond a cut through the lungs, where nothing is known."""
        return self.field_of_view.contains(points) if self.field_of_view else np.ones(len(points), bool)
