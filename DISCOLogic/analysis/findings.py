"""All that follows from a registration: lung function, the paper's measures and the verdict."""

from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..geometry.resample import interpolated
from ..geometry.volume import LazyVolume, Volume
from ..runtime import parallel
from .common.aligned import AlignedPair, align_on_working_grid
from .common.legend import FAIL
from .common.lungs import Lungs
from .function import maps
from .function.regions import match_regions
from .function.response import OUT_OF_VIEW, response_classes
from .function.table import Table, tabulate
from .quality.chest import ChestEvidence, examine_chest
from .quality.doubt import doubt_map
from .quality.measures import FissureDistance, MaskAgreement, fissure_distance, mask_agreement
from .quality.verdict import Quality, judge
from .quality.vessels import compare_vessels
from .registration import Registration

SAME_BREATH_VENTILATION = 0.2
"""Below this, the error of a real pair's Jacobian is a large part of the signal. A full breath gives 0.5 or more."""

_TIE = 0.002  # of the volume: scans as alike as this keep the usual roles
_NOTABLE_CUT_PERCENT = 2.0
_FLAT_SHARE = 0.3


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    registration: Registration
    fixed: Lungs
    moving: Lungs
    pair: AlignedPair
    fixed_is_inhale: bool
    same_breath: bool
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

    def record(self) -> dict[str, Any]:
        """Its part of `result.json`."""
        return {
            "quality": asdict(self.quality),
            "lung_function": {
                "inhale": "fixed" if self.fixed_is_inhale else "moving",
                "same_breath": self.same_breath,
                "density_valid": self.density_valid,
                **asdict(self.table),
            },
            "masks": asdict(self.masks),
            "fissures": asdict(self.fissures) if self.fissures else None,
        }

    @cached_property
    def working_maps(self) -> dict[str, np.ndarray]:
        """The maps that lie on the grid of `pair`."""
        tasks = {
            "density_ventilation": partial(maps.density_ventilation_map, self.pair, self.fixed_is_inhale),
            "anisotropy": partial(maps.anisotropy_map, self.pair, self.registration.field),
        }
        return dict(zip(tasks, parallel.each(lambda task: task(), tasks.values()), strict=True), doubt=self.doubt)

    @cached_property
    def working_lung(self) -> np.ndarray:
        """1 where `working_maps` apply, and 0 elsewhere."""
        return (self.pair.fixed_labels > 0).astype(np.float32)

    def map(self, name: str) -> LazyVolume:
        """One of `legend.MAPS`. It is 0 outside the fixed lungs, but for the doubt in a registered chest."""
        jacobian = self.registration.field.jacobian_on(self.fixed.mask.grid)

        def ventilation(slices: slice) -> np.ndarray:
            change = maps.specific_volume_change(jacobian.slab(slices), self.fixed_is_inhale)
            return np.where(self.fixed.mask.values[slices], change, np.float32(0))

        def classes(slices: slice) -> np.ndarray:
            return self.classes[slices] * (self.classes[slices] != OUT_OF_VIEW)

        if name == "ventilation":
            return self.fixed.uncropped(ventilation, np.float32)
        if name == "prm":
            return self.fixed.uncropped(classes, np.uint8)
        in_lungs = self.pair.volume(self.working_maps[name].astype(np.float32, copy=False))
        return self._over_body(in_lungs, self.chest.doubt, name == "doubt") if self.chest else in_lungs.lazy()

    def _over_body(self, in_lungs: Volume, around: Volume, is_doubt: bool) -> LazyVolume:
        """A map on the working grid, which is continued as far as the body reaches."""
        working = self.pair.grid
        corners = working.to_indices(np.concatenate([around.grid.corners(0), working.corners(0)]))
        first, last = np.rint(corners.min(0)).astype(int), np.rint(corners.max(0)).astype(int)
        grid, (_, rows, columns) = working.subgrid(first, last - first + 1), map(slice, -first, working.shape - first)

        def slab(slices: slice) -> np.ndarray:
            here = grid.slab(slices)
            values = interpolated(around, here).values.clip(0, 1) if is_doubt else np.zeros(here.shape, np.float32)
            for plane, z in zip(values, range(slices.start + first[0], slices.stop + first[0]), strict=True):
                if 0 <= z < working.shape[0]:
                    where = self.pair.fixed_labels[z] > 0 if is_doubt else True
                    np.copyto(plane[rows, columns], in_lungs.values[z], where=where)
            return values

        return LazyVolume(grid, np.float32, slab)


def analyse(registration: Registration) -> Analysis:
    field = registration.field
    fixed, moving = parallel.each(
        lambda inputs: Lungs(*inputs),
        [
            (registration.fixed, registration.fixed_mask, registration.fixed_label_names),
            (registration.moving, registration.moving_mask, registration.moving_label_names),
        ],
    )
    origins = field.inverse().map_points(moving.coarse_mask.points(7))
    pair = align_on_working_grid(fixed, moving, field, origins)
    # From the tissue that both scans show: the masks' volumes mislead where a scan cuts the lungs off.
    volume_ratio = float(pair.jacobian[pair.lung].mean()) if pair.lung.any() else moving.ml / fixed.ml
    fixed_is_inhale = volume_ratio <= 1 + _TIE
    same_breath = 1 / (1 + SAME_BREATH_VENTILATION) < volume_ratio < 1 + SAME_BREATH_VENTILATION
    density_valid = not _are_thresholded(fixed, moving)

    regions = match_regions(fixed, moving, field, pair)
    classes = response_classes(fixed, moving, field, fixed_is_inhale)
    table = tabulate(fixed, moving, regions, field.jacobian_on(fixed.mask.grid), classes, fixed_is_inhale)
    masks = mask_agreement(pair)
    vessels = compare_vessels(pair, fixed.scan.grid, moving.scan.grid)
    doubt = doubt_map(pair, vessels)
    chest = examine_chest(registration.chests, field) if registration.chests else None
    quality = judge(fixed, pair, vessels, doubt, masks, registration.matches.disagreement_mm, density_valid, chest)

    warnings = []
    if quality.verdict == FAIL:
        warnings.append(f"The registration failed its quality checks: do not use it. {quality.reasons[0]}")
    if same_breath:
        warnings.append(
            f"The two scans are at much the same breath (the lung volumes differ by "
            f"{100 * (1 - min(volume_ratio, 1 / volume_ratio)):.0f}%), so ventilation and air trapping mean little."
        )
    elif not fixed_is_inhale:
        warnings.append("The lungs are larger in the moving scan, so lung function takes that scan as the inhale.")
    if not density_valid:
        warnings.append(
            "Much of the lung has one and the same value, as in a thresholded scan. Ventilation from density, the "
            "response classes, LAA and Perc15 mean nothing for such scans."
        )
    out_of_view = {
        ("fixed", "moving"): 100 - table.total["covered_percent"],
        ("moving", "fixed"): 100 * np.mean(~fixed.whole_scan.grid.contains(origins)),
    }
    for (role, other), percent in out_of_view.items():
        if percent >= _NOTABLE_CUT_PERCENT:
            warnings.append(
                f"{percent:.0f}% of the {role} scan's lung lies outside the {other} scan. The volume change, the "
                "ventilation figures and the response classes leave it out."
            )
    if regions.warning:
        warnings.append(regions.warning)
    return Analysis(
        registration=registration,
        fixed=fixed,
        moving=moving,
        pair=pair,
        fixed_is_inhale=fixed_is_inhale,
        same_breath=same_breath,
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


def _are_thresholded(*scans: Lungs) -> bool:
    """Whether much of the lung has the lowest value, the same in each scan. Real scans' noise spreads the values."""
    lungs = [each.scan.values[::3, ::3, ::3][each.mask.values[::3, ::3, ::3] > 0] for each in scans]
    return all(len(hu) and np.mean(hu == np.concatenate(lungs).min()) > _FLAT_SHARE for hu in lungs)
