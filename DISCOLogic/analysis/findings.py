"""All that follows from a registration: lung function, the paper's measures and the verdict."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..engine.piecewise import Alignment
from ..geometry.resample import interpolated
from ..geometry.rounding import rounded
from ..geometry.volume import LazyVolume, Volume
from ..runtime import parallel
from ..runtime.notices import WARNING, Notice, announce, collected, warn
from ..runtime.once import computed_once
from ..scan.flaws import ROLES
from ..scan.pair import ScanPair
from ..scan.scan import Scan
from .common.legend import FAIL, void_columns
from .common.overlay import Overlay, overlay_scans
from .function import maps
from .function.breath import BreathDepth
from .function.density import check_densities
from .function.regions import match_regions
from .function.response import OUT_OF_VIEW, response_classes
from .function.table import Table, tabulate
from .quality.air_balance import air_balance
from .quality.check import percent_of
from .quality.chest import ChestEvidence, examine_chest
from .quality.doubt import DOUBTFUL, doubt_map, in_artefacts
from .quality.measures import FissureDistance, MaskAgreement, fissure_distance, mask_agreement
from .quality.verdict import Quality, judge
from .quality.vessels import compare_vessels

_MAP_BITS = 9  # of mantissa: within 0.1%, which is far finer than any map's own error
_NOTABLE_CUT_PERCENT, _LARGE_CUT_PERCENT = 2.0, 10.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    pair: ScanPair
    alignment: Alignment
    overlay: Overlay
    breath: BreathDepth
    density_valid: bool
    classes: np.ndarray
    """The response classes, on the grid of the cropped fixed mask."""
    table: Table
    masks: MaskAgreement
    fissures: FissureDistance | None
    doubt: np.ndarray
    """In the lungs, on the grid of `overlay`."""
    chest: ChestEvidence | None
    quality: Quality
    notices: list[Notice]

    @property
    def fixed_is_inhale(self) -> bool:
        return self.breath.fixed_is_inhale

    def record(self) -> dict[str, Any]:
        """Give its part of `result.json`."""
        return {
            "quality": asdict(self.quality),
            "lung_function": {
                "inhale": "fixed" if self.fixed_is_inhale else "moving",
                "same_breath": self.breath.is_same_breath,
                "breath_depth_percent": self.breath.percent,
                "density_valid": self.density_valid,
                "response_valid": self.density_valid and self.breath.may_be_full_exhale,
                "prm_basis": "exhale",
                **asdict(self.table),
            },
            "masks": asdict(self.masks),
            "fissures": asdict(self.fissures) if self.fissures else None,
        }

    @computed_once
    def working_maps(self) -> dict[str, np.ndarray]:
        """The maps that lie on the grid of `overlay`."""
        tasks = {
            "density_ventilation": partial(maps.density_ventilation_map, self.overlay, self.fixed_is_inhale),
            "anisotropy": partial(maps.anisotropy_map, self.overlay, self.alignment.field),
        }
        return dict(zip(tasks, parallel.each(lambda task: task(), tasks.values()), strict=True), doubt=self.doubt)

    @computed_once
    def working_lung(self) -> np.ndarray:
        """Where `working_maps` apply."""
        return self.overlay.fixed_labels > 0

    def map(self, name: str) -> LazyVolume:
        """Give one of `legend.MAPS`. It is 0 outside the fixed lungs, but for the doubt in a registered chest.

        Lung that only one scan shows is unknown: NaN in the maps of function, and in no response class. So is
        all lung in the maps that rest on density, if the scans' values are no densities.
        """
        jacobian = self.alignment.field.jacobian_on(self.pair.fixed.lungs.mask.grid)

        def ventilation(slices: slice) -> np.ndarray:
            lung = self.pair.fixed.lungs.mask.values[slices] > 0
            change = rounded(maps.specific_volume_change(jacobian.slab(slices)[lung], self.fixed_is_inhale), _MAP_BITS)
            change[self.classes[slices][lung] == OUT_OF_VIEW] = np.nan
            values = np.zeros(lung.shape, np.float32)
            values[lung] = change
            return values

        def classes(slices: slice) -> np.ndarray:
            return self.classes[slices] * (self.classes[slices] != OUT_OF_VIEW)

        if name == "ventilation":
            return self._on_fixed_scan(ventilation, np.float32)
        if name == "prm":
            return self._on_fixed_scan(classes, np.uint8)
        values, is_doubt = self.working_maps[name], name == "doubt"

        def slab(slices: slice) -> np.ndarray:
            part = rounded(values[slices], _MAP_BITS)
            if not is_doubt:
                is_known = self.overlay.covered[slices] & (self.density_valid or name != "density_ventilation")
                part[self.working_lung[slices] & ~is_known] = np.nan
            return part

        in_lungs = LazyVolume(self.overlay.grid, np.float32, slab)
        return self._over_body(in_lungs, self.chest.doubt, is_doubt) if self.chest else in_lungs

    def _on_fixed_scan(self, slab: Callable[[slice], np.ndarray], dtype: type) -> LazyVolume:
        """Make an image on the fixed scan's grid from slabs on that of its cropped mask. It is 0 around them."""
        grid, (levels, rows, columns) = self.pair.fixed.image.grid, self.pair.fixed.lungs.box
        depth = self.pair.fixed.lungs.mask.grid.shape[0]

        def whole_slab(slices: slice) -> np.ndarray:
            values: np.ndarray = np.zeros((slices.stop - slices.start, *grid.shape[1:]), dtype)
            first, last = max(slices.start, levels.start), min(slices.stop, levels.start + depth)
            if first < last:
                inside = slab(slice(first - levels.start, last - levels.start))
                values[first - slices.start : last - slices.start, rows, columns] = inside
            return values

        return LazyVolume(grid, dtype, whole_slab)

    def _over_body(self, in_lungs: LazyVolume, around: Volume, is_doubt: bool) -> LazyVolume:
        """Continue a map on the working grid as far as the body reaches."""
        working = self.overlay.grid
        corners = working.to_indices(np.concatenate([around.grid.corners(0), working.corners(0)]))
        first, last = np.rint(corners.min(0)).astype(int), np.rint(corners.max(0)).astype(int)
        grid, (_, rows, columns) = working.subgrid(first, last - first + 1), map(slice, -first, working.shape - first)

        def slab(slices: slice) -> np.ndarray:
            here = grid.slab(slices)
            if is_doubt:
                values = rounded(interpolated(around, here).values.clip(0, 1), _MAP_BITS)
            else:
                values = np.zeros(here.shape, np.float32)
            start = slices.start + first[0]
            low, high = np.clip((start, start + len(values)), 0, working.shape[0])
            if low < high:
                where = self.working_lung[low:high] if is_doubt else True
                np.copyto(
                    values[low - start : high - start, rows, columns], in_lungs.slab(slice(low, high)), where=where
                )
            return values

        return LazyVolume(grid, np.float32, slab)


def analyse(pair: ScanPair, alignment: Alignment) -> Analysis:
    """Work out the lung function and the verdict, and announce what the user must know of them."""
    chests = alignment.chests
    examining = parallel.meanwhile(lambda: examine_chest(chests, alignment.field, pair.scale) if chests else None)
    with examining as chest, collected(hold=True) as notices:
        analysis = _analyse_lungs(pair, alignment, chest, notices)
    if analysis.quality.verdict == FAIL:
        text = f"The registration failed its quality checks: do not use it. {analysis.quality.reasons[0]}"
        notices.insert(0, Notice("failed_registration", WARNING, text))
    announce(notices)
    return analysis


def _analyse_lungs(
    pair: ScanPair, alignment: Alignment, chest_evidence: Future[ChestEvidence | None], notices: list[Notice]
) -> Analysis:
    fixed, moving, field, flaws = pair.fixed, pair.moving, alignment.field, pair.flaws
    points = parallel.each(lambda scan: scan.lungs.points, pair.scans)
    mapped, inverse_mapped = field.map_points(points[0]), field.inverse().map_points(points[1])
    in_moving, in_fixed = mapped[_registered_sample(fixed)], inverse_mapped[_registered_sample(moving)]
    overlay = overlay_scans(fixed, moving, field, in_fixed, pair.scale)
    unseen = percent_of(~moving.field_of_view.contains(in_moving)), percent_of(~fixed.field_of_view.contains(in_fixed))

    # From the tissue that both scans show: the masks' volumes mislead where a scan cuts the lungs off.
    ratio = float(overlay.jacobian[overlay.lung].mean()) if overlay.lung.any() else moving.lungs.ml / fixed.lungs.ml
    breath = BreathDepth(ratio, pair.is_of_cycle)
    breath.warn()
    density_valid = check_densities(pair.scans)
    _warn_of_unseen_lung(unseen)
    regions = match_regions(fixed.lungs, moving.lungs, field, overlay)
    classes = response_classes(fixed, moving, field, breath.fixed_is_inhale)
    if not (density_valid and breath.may_be_full_exhale):
        classes[classes != OUT_OF_VIEW] = 0
    jacobian, is_whole = field.jacobian_on(fixed.lungs.mask.grid), max(unseen) < _LARGE_CUT_PERCENT
    table = tabulate(fixed, moving, regions, jacobian, classes, breath.fixed_is_inhale, is_whole=is_whole)

    masks = mask_agreement(overlay)
    vessels = compare_vessels(overlay, (fixed.image.grid, moving.image.grid), flaws.blurs_mm)
    doubt = doubt_map(overlay, vessels)
    air = air_balance(fixed, moving, mapped, inverse_mapped, field.node_jacobians, density_valid)
    chest = chest_evidence.result()
    quality = judge(pair, alignment, overlay, vessels, doubt, masks, air, 100 - unseen[0], density_valid, chest)
    # After the checks, of which one has already named the cause.
    doubt[in_artefacts(overlay.grid, field, flaws.artefacts) & (overlay.fixed_labels > 0)] = 1
    if chest:
        chest.doubt.values[in_artefacts(chest.doubt.grid, field, flaws.artefacts) & chest.body] = 1
    return Analysis(
        pair=pair,
        alignment=alignment,
        overlay=overlay,
        breath=breath,
        density_valid=density_valid,
        classes=classes,
        table=table.without(void_columns(density_valid, breath.may_be_full_exhale)),
        masks=masks,
        fissures=fissure_distance(fixed, moving, regions, field),
        doubt=doubt,
        chest=chest,
        quality=replace(quality, doubtful_percent=percent_of(doubt[overlay.lung] > DOUBTFUL)),
        notices=notices,
    )


def _registered_sample(scan: Scan) -> np.ndarray:
    """Give the indices of some of the lungs' points, without those of a lung that was left out."""
    chosen = np.arange(0, len(scan.lungs.points), 7)
    return chosen[~scan.left_out.nearest_at(scan.lungs.points[chosen])] if scan.left_out else chosen


def _warn_of_unseen_lung(percents: Sequence[float]) -> None:
    for role, other, percent in zip(ROLES, ROLES[::-1], percents, strict=True):
        if percent >= _NOTABLE_CUT_PERCENT:
            warn(
                "lung_out_of_view",
                f"{percent:.0f}% of the {role} scan's lung lies outside the {other} scan. The volume change, the "
                "ventilation figures and the response classes leave it out, and the maps show it as unknown.",
            )
