"""How well a mask lies on a scan's lungs, judged on a coarse sample of both."""

from dataclasses import dataclass

import numpy as np

from ...geometry.morphology import dilated
from ...geometry.volume import Volume
from ...norms import LUNG_EDGE_HU
from ...transform.warp import warp
from ..scan import Scan

_SAMPLE_MM = 4.0  # in an adult
_SAME_PLACE = 0.01  # of a voxel
_LEAST_BODY_SHARE = 0.05  # of a scan; below it, everything but the lungs has been blanked out


@dataclass(frozen=True)
class Fit:
    """Each share runs from 0 to 1."""

    millilitres: float
    lung_share: float  # of the mask: aerated, and inside the body
    covered_share: float  # of all that is aerated and inside the body
    tissue_within_edge: float  # of the mask's outermost layer
    lung_beyond_edge: float  # of the layer around the mask

    @property
    def edge_error(self) -> float:
        return self.tissue_within_edge + self.lung_beyond_edge


class LungSample:
    """Where a scan looks like lung, every few millimetres."""

    def __init__(self, scan: Scan) -> None:
        grid, step_mm = scan.image.grid, _SAMPLE_MM * scan.coarse.size
        strides = np.clip(np.rint(step_mm / grid.spacing), 1, np.maximum(1, np.array(grid.shape) // 32)).astype(int)
        self._grid, self._box = grid, tuple(slice(0, None, stride) for stride in strides)
        self._sample = scan.image.cropped(self._box)
        aerated = self._sample.values < LUNG_EDGE_HU
        self._in_view = scan.field_of_view.unmixed_on(self._sample.grid)
        self.has_body = _share(~aerated, self._in_view) > _LEAST_BODY_SHARE
        inner, room = (
            self.labels(scan.coarse.image.with_values(air.view(np.uint8))) > 0
            for air in (dilated(scan.coarse.inner_air, 2), scan.coarse.surely_room)
        )
        self._found = aerated & inner if self.has_body else aerated
        self.lung = aerated & ~room if self.has_body else aerated
        """All that a mask may take for lung. It must not hang on the segmentation, which a mask is there to replace."""

    def labels(self, mask: Volume) -> np.ndarray:
        """Sample a mask that lies on any grid."""
        if mask.grid.matches(self._grid, _SAME_PLACE * self._grid.spacing.min()):
            return np.ascontiguousarray(mask.values[self._box])
        return warp(mask, None, self._sample.grid, nearest=True).computed().values

    def fit(self, inside: np.ndarray) -> Fit:
        return Fit(
            millilitres=np.count_nonzero(inside) * self._sample.voxel_ml,
            lung_share=_share(self.lung, inside),
            covered_share=_share(inside, self._found | inside & self.lung),
            tissue_within_edge=_share(~self.lung, inside & dilated(~inside, 1) & self._in_view),
            lung_beyond_edge=_share(self._found, dilated(inside, 1) & ~inside & self._in_view)
            if self.has_body
            else 0.0,
        )


def _share(condition: np.ndarray, region: np.ndarray) -> float:
    return int(np.count_nonzero(condition & region)) / max(1, int(np.count_nonzero(region)))
