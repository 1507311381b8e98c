"""What the later steps of the segmentation know about the scan."""

from dataclasses import dataclass

import numpy as np

from ..geometry import flooding
from .air import AERATED_HU, GAS_HU

_LUMEN_HU = -880
_FLOOD_LEVELS_HU = range(-950, -300, 50)


@dataclass(frozen=True)
class Chest:
    hounsfield: np.ndarray
    """The coarse scan around the lungs. Its axes point to superior, posterior and left, or nearly so."""
    at_cut: np.ndarray
    """The voxels at the edge of the field of view, and beyond it."""
    leftward: np.ndarray
    """The unit vector towards the patient's left, along those axes."""
    parenchyma_hu: float
    voxels_per_mm: float
    """Anatomical lengths are given for an adult. In a smaller chest they come to fewer voxels."""

    @property
    def edge_hu(self) -> float:
        """Halfway from lung to chest wall, so that the edge is at the same place however dense the lung is."""
        return min(self.parenchyma_hu / 2, AERATED_HU)

    @property
    def lumen_hu(self) -> float:
        """Below this lies an airway's air. Beside dense lung, a blurred airway need not be as dark to stand out."""
        return max(_LUMEN_HU, (self.parenchyma_hu - 1000) / 2)

    @property
    def gas_hu(self) -> float:
        """Below this there is far less tissue than in this lung, unless it has emphysema."""
        return max(GAS_HU, (self.parenchyma_hu - 1050) / 2)

    def voxels(self, adult_mm: float) -> float:
        return max(adult_mm * self.voxels_per_mm, 1.0)

    def volume(self, adult_ml: float) -> float:
        return adult_ml * 1000 * self.voxels_per_mm**3

    def watershed(self, region: np.ndarray, markers: np.ndarray) -> np.ndarray:
        """Divide a region among the markers' labels, along the thin walls that run through it."""
        return flooding.watershed(markers, region, self.hounsfield, _FLOOD_LEVELS_HU)
