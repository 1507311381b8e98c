"""What the steps of the segmentation know about the scan around the lungs."""

from dataclasses import dataclass

import numpy as np

from ...norms import AERATED_HU, AIR_HU

FLOOD_LEVELS_HU = range(-950, -300, 50)
"""From gas to a wall, in steps that are larger than the coarse scan's noise."""

_DENSEST_GAS_HU = -880  # what the trachea reads at most, in thick slices or a clipped scan


@dataclass(frozen=True)
class Surroundings:
    hounsfield: np.ndarray
    """The coarse scan around the lungs. Its axes point to superior, posterior and left, or nearly so."""
    at_cut: np.ndarray
    """The voxels at the edge of the field of view, and beyond it."""
    parenchyma_hu: float
    step_mm: float
    """A voxel's size in an adult's millimetres. In a smaller chest, a voxel counts for more."""

    @property
    def edge_hu(self) -> float:
        """Halfway from lung to chest wall, so that the edge is at the same place however dense the lung is."""
        return min(self.parenchyma_hu / 2, AERATED_HU)

    @property
    def gas_hu(self) -> float:
        """Below this may lie gas. Beside dense lung, it need only be nearer to air than to the lung."""
        return max(_DENSEST_GAS_HU, (self.parenchyma_hu + AIR_HU) / 2)

    @property
    def clear(self) -> np.ndarray:
        """The air that is nearer to the lung's value than to the edge's. Even a blurred diaphragm is denser."""
        return self.hounsfield < (self.parenchyma_hu + self.edge_hu) / 2

    def voxels(self, adult_mm: float) -> float:
        return max(adult_mm / self.step_mm, 1.0)

    def volume(self, adult_ml: float) -> float:
        return adult_ml * 1000 / self.step_mm**3
