"""How well a mask lies on a scan's lungs, judged on a coarse sample of both."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk

_SAMPLE_MM = 4.0
_AERATED_BELOW_HU = -300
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


class ScanSample:
    """Where a scan looks like lung, every few millimetres."""

    def __init__(self, scan: sitk.Image) -> None:
        spacing, direction = np.array(scan.GetSpacing()), np.reshape(scan.GetDirection(), (3, 3))
        strides = np.clip(np.rint(_SAMPLE_MM / spacing), 1, np.maximum(1, np.array(scan.GetSize()) // 32)).astype(int)
        aerated = sitk.GetArrayViewFromImage(scan)[:: strides[2], :: strides[1], :: strides[0]] < _AERATED_BELOW_HU
        self.has_body = 1 - aerated.mean() > _LEAST_BODY_SHARE
        head_to_foot = 2 - int(np.abs(direction[2]).argmax())
        self.lung = aerated & _enclosed(~aerated, head_to_foot) if self.has_body else aerated
        self._grid = (scan.GetOrigin(), (spacing * strides).tolist(), scan.GetDirection())
        self._millilitres = float(np.prod(spacing * strides)) / 1000

    def labels(self, mask: sitk.Image) -> np.ndarray:
        """A mask on any grid, at the sample's points."""
        size = self.lung.shape[::-1]
        return sitk.GetArrayFromImage(
            sitk.Resample(mask, size, sitk.Transform(), sitk.sitkNearestNeighbor, *self._grid)
        )

    def fit(self, inside: np.ndarray) -> Fit:
        return Fit(
            millilitres=np.count_nonzero(inside) * self._millilitres,
            lung_share=_share(self.lung, inside),
            covered_share=_share(inside, self.lung),
            tissue_within_edge=_share(~self.lung, inside & _grown(~inside)),
            lung_beyond_edge=_share(self.lung, _grown(inside) & ~inside) if self.has_body else 0.0,
        )


def _enclosed(tissue: np.ndarray, head_to_foot: int) -> np.ndarray:
    """Where tissue lies on three sides of four within the axial plane. The field of view may have cut off the last."""
    sides = np.zeros(tissue.shape, np.uint8)
    for axis in {0, 1, 2} - {head_to_foot}:
        sides += np.logical_or.accumulate(tissue, axis)
        sides += np.flip(np.logical_or.accumulate(np.flip(tissue, axis), axis), axis)
    return sides >= 3


def _grown(region: np.ndarray) -> np.ndarray:
    grown = region.copy()
    for axis in range(3):
        target, source = np.moveaxis(grown, axis, 0), np.moveaxis(region, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return grown


def _share(condition: np.ndarray, region: np.ndarray) -> float:
    return int(np.count_nonzero(condition & region)) / max(1, int(np.count_nonzero(region)))
