"""The figures of each region, each lung and the whole: one row of `legend.COLUMNS` apiece.

Every lung voxel is counted once, into histograms by region and side. A row adds some of them up.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...geometry.volume import LazyVolume
from ...runtime import parallel
from ...runtime.parallel import kernel
from ...scan.scan import Scan
from ...scan.segmentation.sides import LEFT, RIGHT
from ..common.density_bands import EMPHYSEMA_HU, TRAPPING_HU
from ..common.labelling import Labelling, by_label, by_side
from ..common.legend import COLUMNS, PRM_CLASSES
from .regions import Regions
from .response import OUT_OF_VIEW

Row = dict[str, Any]

_LOWEST_HU, _HIGHEST_HU = -1200, 200
_HU = np.arange(_LOWEST_HU, _HIGHEST_HU + 1)
_PER_JACOBIAN = 1000
_JACOBIANS = np.arange(-_PER_JACOBIAN, 15 * _PER_JACOBIAN) / _PER_JACOBIAN
_SIDES = 3  # unknown, right, left
_CLASSES = len(PRM_CLASSES) + 1
_FIRST_JACOBIAN, _FIRST_CLASS = len(_HU), len(_HU) + len(_JACOBIANS)  # among the bins of one region and side
_SHARES_OF_WORK = 8
_LEAST_CHANGE_PERCENT = 1.0  # below it, a share of the change is noise


@dataclass(frozen=True)
class Table:
    regions: list[Row]
    lungs: list[Row]
    total: Row

    def without(self, columns: list[str]) -> "Table":
        nulls = dict.fromkeys(columns)
        return Table([row | nulls for row in self.regions], [row | nulls for row in self.lungs], self.total | nulls)


def tabulate(
    fixed: Scan,
    moving: Scan,
    regions: Regions,
    jacobian: LazyVolume,
    classes: np.ndarray,
    fixed_is_inhale: bool,
    *,
    is_whole: bool,
) -> Table:
    """Count the figures of each region.

    `jacobian` and the response `classes` lie on the grid of the cropped fixed mask. Unless both scans show nearly the
    whole lungs, a region's share of the ventilation would mislead, and is left out.
    """
    fixed_sides, moving_sides = parallel.each(by_side, (fixed.lungs, moving.lungs))
    labels = list(regions.names)
    in_fixed, in_moving = (
        _Cells(fixed, labels, regions.in_fixed, fixed_sides),
        _Cells(moving, labels, regions.in_moving, moving_sides),
    )
    fixed_hu, jacobians, class_volumes = in_fixed.densities_and_motion(jacobian, classes, fixed_is_inhale)
    moving_hu = in_moving.densities()

    def row(label: int | None, name: str, region: slice = slice(None), side: slice = slice(None)) -> Row:
        fixed_part, moving_part, jacobian_part, class_part = (
            histograms[region, side].sum(axis=(0, 1)) for histograms in (fixed_hu, moving_hu, jacobians, class_volumes)
        )
        return {
            "label": label,
            "name": name,
            "fixed_ml": fixed_part.sum() * fixed.image.voxel_ml,
            "moving_ml": moving_part.sum() * moving.image.voxel_ml,
            "covered_percent": 100 * jacobian_part.sum() / fixed_part.sum() if fixed_part.any() else None,
            **_volume_change(jacobian_part, fixed.image.voxel_ml, fixed_is_inhale),
            **_response(class_part),
            **_density(fixed_part if fixed_is_inhale else moving_part, "inhale", EMPHYSEMA_HU),
            **_density(moving_part if fixed_is_inhale else fixed_part, "exhale", TRAPPING_HU),
        }

    total = row(None, "Total")
    region_rows = [row(label, regions.names[label], region=slice(at, at + 1)) for at, label in enumerate(labels)]
    sides = {RIGHT: "Right lung", LEFT: "Left lung"} if fixed_sides and moving_sides else {}
    lung_rows = [row(None, name, side=slice(side, side + 1)) for side, name in sides.items()]
    if is_whole and abs(total.get("volume_change_percent", 0)) >= _LEAST_CHANGE_PERCENT:
        for figures in (total, *region_rows, *lung_rows):
            if "volume_change_ml" in figures:
                figures["ventilation_share_percent"] = 100 * figures["volume_change_ml"] / total["volume_change_ml"]
    return Table(list(map(_rounded, region_rows)), list(map(_rounded, lung_rows)), _rounded(total))


@dataclass(frozen=True)
class _Cells:
    """Sorts one scan's lung voxels by region and side. Its histograms are (region, side, bin)."""

    scan: Scan
    labels: list[int]
    region: Labelling
    side: Labelling | None

    def densities(self) -> np.ndarray:
        return self._histograms(len(_HU))

    def densities_and_motion(
        self, jacobian: LazyVolume, classes: np.ndarray, fixed_is_inhale: bool
    ) -> list[np.ndarray]:
        """Count also the Jacobians of the tissue that both scans show, and its exhaled volume in each class."""
        histograms = self._histograms(_FIRST_CLASS + _CLASSES, (jacobian, classes), fixed_is_inhale)
        return np.split(histograms, [_FIRST_JACOBIAN, _FIRST_CLASS], axis=2)

    def _histograms(
        self, bins: int, motion: tuple[LazyVolume, np.ndarray] | None = None, fixed_is_inhale: bool = True
    ) -> np.ndarray:
        mask, scan = self.scan.lungs.mask.values, self.scan.cropped.values
        region, side = self.region, self.side or by_label(self.scan.lungs, np.zeros(256, np.uint8))
        of_label = np.zeros(256, np.int64)
        of_label[self.labels] = np.arange(len(self.labels)) * _SIDES * bins
        starts = of_label[region.table], bins * side.table.astype(np.int64)
        slabs = self.scan.lungs.mask.grid.slabs()

        def share_of_work(first: int) -> np.ndarray:
            counts = np.zeros(len(self.labels) * _SIDES * bins, np.int64)
            for slab in slabs[first::_SHARES_OF_WORK]:
                keys = mask[slab].ravel(), region.keys(slab).ravel(), side.keys(slab).ravel()
                jacobians = motion[0].slab(slab).ravel() if motion else np.empty(0, np.float32)
                classes = motion[1][slab].ravel() if motion else np.empty(0, np.uint8)
                _count(*keys, *starts, scan[slab].ravel(), jacobians, classes, fixed_is_inhale, counts)
            return counts

        return np.reshape(sum(parallel.each(share_of_work, range(_SHARES_OF_WORK))), (-1, _SIDES, bins))


@kernel
def _count(
    mask: np.ndarray,
    regions: np.ndarray,
    sides: np.ndarray,
    region_starts: np.ndarray,
    side_starts: np.ndarray,
    hounsfield: np.ndarray,
    jacobians: np.ndarray,
    classes: np.ndarray,
    fixed_is_inhale: bool,
    counts: np.ndarray,
) -> None:
    """Add each lung voxel to the histograms of its region and side, or without `classes` to that of HU alone."""
    for voxel in range(len(mask)):
        if not mask[voxel]:
            continue
        start = region_starts[regions[voxel]] + side_starts[sides[voxel]]
        counts[np.uint64(start + np.int64(min(max(hounsfield[voxel], _LOWEST_HU), _HIGHEST_HU) - _LOWEST_HU))] += 1
        if len(classes) and classes[voxel] != OUT_OF_VIEW:
            nearest = int(np.rint(jacobians[voxel] * np.float32(_PER_JACOBIAN))) + _PER_JACOBIAN
            step = min(max(nearest, 0), _FIRST_CLASS - _FIRST_JACOBIAN - 1)
            counts[np.uint64(start + _FIRST_JACOBIAN + step)] += 1
            exhaled = max(step - _PER_JACOBIAN, 0) if fixed_is_inhale else 1
            counts[np.uint64(start + _FIRST_CLASS + classes[voxel])] += exhaled


def _volume_change(counts: np.ndarray, voxel_ml: float, fixed_is_inhale: bool) -> Row:
    if not counts.any():
        return {}
    mean = np.average(_JACOBIANS, weights=counts)
    figures = {"jacobian_mean": mean, "jacobian_sd": np.sqrt(np.average((_JACOBIANS - mean) ** 2, weights=counts))}
    for name, share in (("min", 0), ("q1", 0.01), ("q99", 0.99), ("max", 1)):
        figures[f"jacobian_{name}"] = _quantile(_JACOBIANS, counts, share)
    if mean > 0:
        inhale_ml, exhale_ml = voxel_ml * counts.sum() * np.array((1, mean) if fixed_is_inhale else (mean, 1))
        figures["volume_change_ml"] = inhale_ml - exhale_ml
        figures["volume_change_percent"] = 100 * (1 - exhale_ml / inhale_ml)
        figures["ventilation_mean"] = inhale_ml / exhale_ml - 1
    return figures


def _response(volumes: np.ndarray) -> Row:
    counted = volumes[1:].sum()
    shares = {f"prm_{kind.key}_percent": 100 * volumes[kind.value] / counted for kind in PRM_CLASSES if counted > 0}
    return shares | ({"prm_excluded_percent": 100 * volumes[0] / volumes.sum()} if volumes.any() else {})


def _density(counts: np.ndarray, phase: str, limit_hu: int) -> Row:
    if not counts.any():
        return {}
    return {
        f"laa{-limit_hu}_{phase}_percent": 100 * counts[limit_hu > _HU].sum() / counts.sum(),
        f"perc15_{phase}_hu": _quantile(_HU, counts, 0.15),
    }


def _quantile(values: np.ndarray, counts: np.ndarray, share: float) -> float:
    return values[np.searchsorted(np.cumsum(counts), max(share * counts.sum(), 1))]


def _rounded(figures: Row) -> Row:
    row = {name: figures.get(name) for name in COLUMNS}
    for name, value in list(row.items())[2:]:
        row[name] = None if value is None else round(float(value), COLUMNS[name].decimals) + 0.0
    return row
