"""Makes the two scans comparable: the same lungs, an adult's size and one sharpness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..engine.scan import LungScan
from ..geometry.morphology import eroded
from ..geometry.resample import resample
from ..geometry.volume import Volume
from ..runtime import parallel
from .acquisition.blanking import blank_at_mask
from .acquisition.correction import CorrectedScan
from .acquisition.flaws import Flaws
from .acquisition.missing_lung import PartedLungs, find_missing_lung
from .acquisition.posture import posture_against_header
from .acquisition.sharpness import edge_spread_mm, matching_blurs
from .acquisition.sorting import SortingArtefact, find_sorting_artefacts
from .anatomy.anatomy import scale_of
from .canonical import blanked_alike, lung_scan
from .segmentation.sides import coarse_mask

_LUNG_HU = np.float32(-800)
_ADULT_SCALE = 0.8
_COARSEST_VOXEL_MM = 1.5


@dataclass(frozen=True, eq=False)
class PreparedPair:
    scale: float
    """The chest's size beside an adult's. `lungs` are magnified by its inverse, and `flaws` are not."""
    lungs: list[LungScan]
    flaws: Flaws


@dataclass(frozen=True, eq=False)
class ExaminedScan:
    """All that can be prepared of one scan without the other. `lungs` alone are magnified by 1 / `scale`."""

    scan: CorrectedScan
    mask: Volume
    coarse_mask: Volume
    parted: PartedLungs
    scale: float
    lungs: LungScan
    posture: str | None
    artefacts: list[SortingArtefact]
    edge_spread_mm: np.ndarray


def prepare(scans: Sequence[CorrectedScan], masks: Sequence[Volume], scale: float) -> PreparedPair:
    """With a `scale` of 0, it is measured."""
    coarse = parallel.each(coarse_mask, masks)
    scale = scale or measured_scale(masks, coarse)
    return paired(parallel.each(lambda side: examine(scans[side], masks[side], coarse[side], scale), (0, 1)))


def examine(scan: CorrectedScan, mask: Volume, coarse: Volume, scale: float) -> ExaminedScan:
    lungs = lung_scan(scan.image.scaled(1 / scale), mask.scaled(1 / scale), scan.field_of_view.scaled(1 / scale))
    if scan.is_blanked:  # its pleura is some mask's edge, and shows neither steps nor sharpness
        inner = eroded(lungs.mask.values > 0.5, 2)
        image, spread = lungs.image.with_values(np.where(inner, lungs.image.values, _LUNG_HU)), np.full(3, np.nan)
    else:
        image, spread = lungs.image, edge_spread_mm(lungs.image, lungs.mask, lungs.field_of_view)
    artefacts = [artefact.scaled(scale) for artefact in find_sorting_artefacts(image, lungs.mask, lungs.field_of_view)]
    return ExaminedScan(
        scan, mask, coarse, PartedLungs(coarse), scale, lungs, posture_of(scan, coarse), artefacts, spread
    )


def paired(scans: Sequence[ExaminedScan]) -> PreparedPair:
    """Of the fixed and the moving scan, examined at one scale."""
    scale = scans[0].scale
    missing = find_missing_lung([each.parted for each in scans], [bool(each.lungs.field_of_view) for each in scans])
    if missing:
        scans = [
            examine(each.scan, missing.cleared(side, each.mask), each.coarse_mask, scale)
            for side, each in enumerate(scans)
        ]
    lungs = blanked_alike([each.lungs for each in scans], [blank_at_mask(each.scan, each.mask) for each in scans])
    spreads = np.array([each.edge_spread_mm for each in scans])
    blurs = matching_blurs(spreads, np.array([each.grid.spacing for each in lungs]))
    matched = [
        replace(each, image=resample(each.image, each.grid, blur)) if blur.any() else each
        for each, blur in zip(lungs, blurs, strict=True)
    ]
    postures, artefacts = [each.posture for each in scans], [each.artefacts for each in scans]
    is_cut, patient_ids = [bool(each.field_of_view) for each in lungs], {each.scan.patient_id for each in scans} - {""}
    return PreparedPair(
        scale, matched, Flaws(missing, postures, artefacts, blurs * scale, is_cut, len(patient_ids) > 1)
    )


def posture_of(scan: CorrectedScan, lungs: Volume) -> str | None:
    """Of one scan on its own, from its coarse mask."""
    size = scale_of(lungs.with_values(lungs.values > 0).reoriented())
    return posture_against_header(
        scan.image.scaled(1 / size), lungs.scaled(1 / size), scan.field_of_view.scaled(1 / size)
    )


def measured_scale(masks: Sequence[Volume], coarse: Sequence[Volume]) -> float:
    """A chest is magnified no further than its voxels can guide the finest level: that would only cost time."""
    by_size = max(scale_of(mask.with_values(mask.values > 0).reoriented()) for mask in coarse)
    voxel_mm = max(float(np.median(mask.grid.spacing)) for mask in masks)
    scale = max(by_size, voxel_mm / _COARSEST_VOXEL_MM)
    return 1.0 if scale >= _ADULT_SCALE else float(f"{scale:.3g}")
