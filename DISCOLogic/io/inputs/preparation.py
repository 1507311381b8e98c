"""Makes the two scans comparable: the same lungs, an adult's size and one sharpness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...acquisition.correction import CorrectedScan
from ...acquisition.flaws import Flaws
from ...acquisition.missing_lung import find_missing_lung
from ...acquisition.posture import posture_against_header
from ...acquisition.sharpness import edge_spread_mm, matching_blurs
from ...acquisition.sorting import find_sorting_artefacts
from ...engine.scan import LungScan
from ...geometry.morphology import eroded
from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...runtime import parallel
from ...segmentation.anatomy import scale_of
from ...segmentation.mask_sides import coarse_mask
from .canonical import cuts_lungs, lung_scan

_LUNG_HU = np.float32(-800)
_ADULT_SCALE = 0.8
_COARSEST_VOXEL_MM = 1.5


@dataclass(frozen=True, eq=False)
class PreparedPair:
    scale: float
    """The chest's size beside an adult's. `lungs` are magnified by its inverse, and `flaws` are not."""
    lungs: list[LungScan]
    flaws: Flaws


def prepare(scans: Sequence[CorrectedScan], masks: Sequence[Volume], scale: float) -> PreparedPair:
    """With a `scale` of 0, it is measured."""
    coarse = parallel.each(coarse_mask, masks)
    scale = scale or _scale(masks, coarse)
    views = [scan.field_of_view.scaled(1 / scale) for scan in scans]
    missing = find_missing_lung(coarse, [cuts_lungs(views[side], coarse[side].scaled(1 / scale)) for side in (0, 1)])

    def examine(side: int) -> tuple:
        image, mask = scans[side].image.scaled(1 / scale), masks[side]
        lungs = lung_scan(image, (missing.cleared(side, mask) if missing else mask).scaled(1 / scale), views[side])
        if scans[side].is_blanked:  # its pleura is some mask's edge, and shows neither steps nor sharpness
            inner = eroded(lungs.mask.values > 0.5, 2)
            image, spread = lungs.image.with_values(np.where(inner, lungs.image.values, _LUNG_HU)), np.full(3, np.nan)
        else:
            image, spread = lungs.image, edge_spread_mm(lungs.image, lungs.mask, lungs.field_of_view)
        artefacts = [
            artefact.scaled(scale) for artefact in find_sorting_artefacts(image, lungs.mask, lungs.field_of_view)
        ]
        return lungs, posture_of(scans[side], coarse[side]), artefacts, spread

    lungs, postures, artefacts, spreads = zip(*parallel.each(examine, (0, 1)), strict=True)
    blurs = matching_blurs(np.array(spreads), np.array([each.grid.spacing for each in lungs]))
    matched = [
        replace(each, image=resample(each.image, each.grid, blur)) if blur.any() else each
        for each, blur in zip(lungs, blurs, strict=True)
    ]
    return PreparedPair(
        scale, matched, Flaws(missing, postures, artefacts, blurs * scale, [bool(each.field_of_view) for each in lungs])
    )


def posture_of(scan: CorrectedScan, mask: Volume) -> str | None:
    """Of one scan on its own."""
    lungs = coarse_mask(mask)
    size = scale_of(lungs.with_values(lungs.values > 0).reoriented())
    return posture_against_header(scan.image.scaled(1 / size), lungs.scaled(1 / size))


def _scale(masks: Sequence[Volume], coarse: Sequence[Volume]) -> float:
    """A chest is magnified no further than its voxels can guide the finest level: that would only cost time."""
    by_size = max(scale_of(mask.with_values(mask.values > 0).reoriented()) for mask in coarse)
    voxel_mm = max(float(np.median(mask.grid.spacing)) for mask in masks)
    scale = max(by_size, voxel_mm / _COARSEST_VOXEL_MM)
    return 1.0 if scale >= _ADULT_SCALE else float(f"{scale:.3g}")
