"""All that follows from a registration: lung function, the paper's measures and the verdict."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..geometry.resample import interpolated
from ..geometry.rounding import rounded
from ..geometry.volume import LazyVolume, Volume
from ..runtime import parallel
from ..runtime.once import computed_once
from .common.aligned import AlignedPair, align_on_working_grid
from .common.legend import FAIL, void_columns
from .common.lungs import Lungs
from .function import maps
from .function.breath import BreathDepth
from .function.density import density_warnings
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
from .registration import Registration

_MAP_BITS = 9  # of mantissa: within 0.1%, which is far finer than any map's own error
_NOTABLE_CUT_PERCENT, _LARGE_CUT_PERCENT = 2.0, 10.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    registration: Registration
    fixed: Lungs
    moving: Lungs
    pair: AlignedPair
    breath: BreathDepth
    density_valid: bool
    classes: np.ndarray
    """The response classes, on the grid of `fixed.mask`."""
    table: Table
    masks: MaskAgreement
    fissures: FissureDistance | None
    doubt: np.ndarray
    """In the lungs, on the grid of `pair`."""
    chest: ChestEvidence | None
    quality: Quality
    warnings: list[str]

    @property
    def fixed_is_inhale(self) -> bool:
        return self.breath.fixed_is_inhale

    def record(self) -> dict[str, Any]:
        """Its part of `result.json`."""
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
        """The maps that lie on the grid of `pair`."""
        tasks = {
            "density_ventilation": partial(maps.density_ventilation_map, self.pair, self.fixed_is_inhale),
            "anisotropy": partial(maps.anisotropy_map, self.pair, self.registration.field),
        }
        return dict(zip(tasks, parallel.each(lambda task: task(), tasks.values()), strict=True), doubt=self.doubt)

    @computed_once
    def working_lung(self) -> np.ndarray:
        """Where `working_maps` apply."""
        return self.pair.fixed_labels > 0

    def map(self, name: str) -> LazyVolume:
        """One of `legend.MAPS`. It is 0 outside the fixed lungs, but for the doubt in a registered chest.

        Lung that only one scan shows is unknown: NaN in the maps of function, and in no response class. So is
        all lung in the maps that rest on density, if the scans' values are no densities.
        """
        jacobian = self.registration.field.jacobian_on(self.fixed.mask.grid)

        def ventilation(slices: slice) -> np.ndarray:
            lung = self.fixed.mask.values[slices] > 0
            change = rounded(maps.specific_volume_change(jacobian.slab(slices)[lung], self.fixed_is_inhale), _MAP_BITS)
            change[self.classes[slices][lung] == OUT_OF_VIEW] = np.nan
            values = np.zeros(lung.shape, np.float32)
            values[lung] = change
            return values

        def classes(slices: slice) -> np.ndarray:
            return self.classes[slices] * (self.classes[slices] != OUT_OF_VIEW)

        if name == "ventilation":
            return self.fixed.uncropped(ventilation, np.float32)
        if name == "prm":
            return self.fixed.uncropped(classes, np.uint8)
        values, is_doubt = self.working_maps[name], name == "doubt"

        def slab(slices: slice) -> np.ndarray:
            part = rounded(values[slices], _MAP_BITS)
            if not is_doubt:
                is_known = self.pair.covered[slices] & (self.density_valid or name != "density_ventilation")
                part[self.working_lung[slices] & ~is_known] = np.nan
            return part

        in_lungs = LazyVolume(self.pair.grid, np.float32, slab)
        return self._over_body(in_lungs, self.chest.doubt, is_doubt) if self.chest else in_lungs

    def _over_body(self, in_lungs: LazyVolume, around: Volume, is_doubt: bool) -> LazyVolume:
        """A map on the working grid, which is continued as far as the body reaches."""
        working = self.pair.grid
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


def analyse(registration: Registration, lungs: Sequence[Lungs] = ()) -> Analysis:
    """`lungs` are those of the fixed and the moving scan, if they have been cropped already."""
    chests, field, scale = registration.chests, registration.field, registration.scale
    with parallel.meanwhile(lambda: examine_chest(chests, field, scale) if chests else None) as chest:
        fixed, moving = lungs or parallel.each(partial(_lungs, registration), (0, 1))
        return _analyse_lungs(registration, fixed, moving, chest)


def _analyse_lungs(
    registration: Registration, fixed: Lungs, moving: Lungs, chest_evidence: Future[ChestEvidence | None]
) -> Analysis:
    field, scale, flaws = registration.field, registration.scale, registration.flaws
    landings, origins = field.map_points(fixed.points), field.inverse().map_points(moving.points)
    some_landings, some_origins = landings[fixed.registered(7)], origins[moving.registered(7)]
    pair = align_on_working_grid(fixed, moving, field, some_origins, scale)
    out_of_view = {
        ("fixed", "moving"): percent_of(~moving.field_of_view.contains(some_landings)),
        ("moving", "fixed"): percent_of(~fixed.field_of_view.contains(some_origins)),
    }
    # From the tissue that both scans show: the masks' volumes mislead where a scan cuts the lungs off.
    volume_ratio = float(pair.jacobian[pair.lung].mean()) if pair.lung.any() else moving.ml / fixed.ml
    breath = BreathDepth(volume_ratio, registration.is_quiet_breath)
    fixed_is_inhale = breath.fixed_is_inhale
    calibrations = registration.fixed.calibration, registration.moving.calibration
    about_density = density_warnings((fixed, moving), calibrations)
    density_valid = not about_density and all(calibration.gives_densities for calibration in calibrations)

    regions = match_regions(fixed, moving, field, pair)
    classes = response_classes(fixed, moving, field, fixed_is_inhale)
    if not (density_valid and breath.may_be_full_exhale):
        classes[classes != OUT_OF_VIEW] = 0
    is_whole = max(out_of_view.values()) < _LARGE_CUT_PERCENT
    table = tabulate(
        fixed, moving, regions, field.jacobian_on(fixed.mask.grid), classes, fixed_is_inhale, is_whole=is_whole
    )
    table = table.without(void_columns(density_valid, breath.may_be_full_exhale))
    masks = mask_agreement(pair)
    vessels = compare_vessels(pair, (fixed.scan.grid, moving.scan.grid), flaws.blurs_mm)
    doubt = doubt_map(pair, vessels)
    covered = 100 - out_of_view["fixed", "moving"]
    air = air_balance(fixed, moving, landings, origins, field.node_jacobians, density_valid)
    chest = chest_evidence.result()
    quality = judge(registration, fixed, pair, vessels, doubt, masks, air, covered, density_valid, chest)
    # After the checks, of which one has already named the cause.
    doubt[in_artefacts(pair.grid, field, flaws.artefacts) & (pair.fixed_labels > 0)] = 1
    if chest:
        chest.doubt.values[in_artefacts(chest.doubt.grid, field, flaws.artefacts) & chest.body] = 1
    quality = replace(quality, doubtful_percent=percent_of(doubt[pair.lung] > DOUBTFUL))

    warnings = []
    if quality.verdict == FAIL:
        warnings.append(f"The registration failed its quality checks: do not use it. {quality.reasons[0]}")
    warnings += [*breath.warnings(), *about_density, *_out_of_view_warnings(out_of_view)]
    if regions.warning:
        warnings.append(regions.warning)
    return Analysis(
        registration=registration,
        fixed=fixed,
        moving=moving,
        pair=pair,
        breath=breath,
        density_valid=density_valid,
        classes=classes,
        table=table,
        masks=masks,
        fissures=fissure_distance(fixed, moving, regions, field),
        doubt=doubt,
        chest=chest,
        quality=quality,
        warnings=warnings,
    )


def _lungs(registration: Registration, side: int) -> Lungs:
    scan, mask, names = (
        (registration.fixed, registration.fixed_mask, registration.fixed_label_names),
        (registration.moving, registration.moving_mask, registration.moving_label_names),
    )[side]
    return Lungs(scan.image, mask, names, scan.field_of_view, registration.flaws.left_out(side))


def _out_of_view_warnings(percents: dict[tuple[str, str], float]) -> list[str]:
    return [
        f"{percent:.0f}% of the {role} scan's lung lies outside the {other} scan. The volume change, the ventilation "
        "figures and the response classes leave it out, and the maps show it as unknown."
        for (role, other), percent in percents.items()
        if percent >= _NOTABLE_CUT_PERCENT
    ]
