"""The figures of each region, each lung and the whole: one row of `legend.COLUMNS` apiece.

Every lung voxel is counted once, into histograms by region and side. A row adds some of them up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...geometry.volume import LazyVolume
from ...runtime import parallel
from ...segmentation.sides import LEFT, RIGHT
from ..common.legend import COLUMNS, PRM_CLASSES
from ..common.lungs import Labelling, Lungs
from .regions import Regions
from .response import EMPHYSEMA_HU, OUT_OF_VIEW, TRAPPING_HU

Row = dict[str, Any]

_HU = np.arange(-1200, 201)
_PER_JACOBIAN = 1000
_JACOBIANS = np.arange(-_PER_JACOBIAN, 15 * _PER_JACOBIAN) / _PER_JACOBIAN
_SIDES = 3  # unknown, right, left
_CLASSES = len(PRM_CLASSES) + 1
_SHARES_OF_WORK = 8
_LEAST_CHANGE_PERCENT = 1.0  # below it, a share of the change is noise


@dataclass(frozen=True)
class Table:
    regions: list[Row]
    lungs: list[Row]
    total: Row


def tabulate(
    fixed: Lungs,
    moving: Lungs,
    regions: Regions,
    jacobian: LazyVolume,
    classes: np.ndarray,
    fixed_is_inhale: bool,
    *,
    is_whole: bool,
) -> Table:
    """`jacobian` and the response `classes` lie on the grid of the cropped fixed mask.

    Unless both scans show nearly the whole lungs, a region's share of the ventilation would mislead, and is left out.
    """
    fixed_sides, moving_sides = parallel.each(Lungs.by_side, (fixed, moving))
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
            "fixed_ml": fixed_part.sum() * fixed.mask.voxel_ml,
            "moving_ml": moving_part.sum() * moving.mask.voxel_ml,
            "covered_percent": 100 * jacobian_part.sum() / fixed_part.sum() if fixed_part.any() else None,
            **_volume_change(jacobian_part, fixed.mask.voxel_ml, fixed_is_inhale),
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

    lungs: Lungs
    labels: list[int]
    region: Labelling
    side: Labelling | None

    def densities(self) -> np.ndarray:
        return self._histograms(len(_HU), self._count_densities)

    def densities_and_motion(
        self, jacobian: LazyVolume, classes: np.ndarray, fixed_is_inhale: bool
    ) -> list[np.ndarray]:
        """With the Jacobians of the tissue that both scans show, and its exhaled volume in each response class."""
        first_jacobian, first_class = len(_HU), len(_HU) + len(_JACOBIANS)

        def count(slab: slice, voxels: np.ndarray, cells: np.ndarray, counts: np.ndarray) -> None:
            self._count_densities(slab, voxels, cells, counts)
            kinds = classes[slab].take(voxels)
            if not (in_view := kinds != OUT_OF_VIEW).all():
                voxels, cells, kinds = voxels[in_view], cells[in_view], kinds[in_view]
            values = jacobian.slab(slab).take(voxels).clip(*_JACOBIANS[[0, -1]].tolist())
            steps = np.rint(values * _PER_JACOBIAN).astype(np.intp)
            np.add.at(counts[first_jacobian:], cells + steps + _PER_JACOBIAN, 1)
            np.add.at(counts[first_class:], cells + kinds, steps.clip(0) if fixed_is_inhale else 1)

        return np.split(self._histograms(first_class + _CLASSES, count), [first_jacobian, first_class], axis=2)

    def _count_densities(self, slab: slice, voxels: np.ndarray, cells: np.ndarray, counts: np.ndarray) -> None:
        hu = self.lungs.scan.values[slab].take(voxels).astype(np.float32).clip(*_HU[[0, -1]].tolist())
        np.add.at(counts, cells + (np.floor(hu) - int(_HU[0])).astype(np.intp), 1)

    def _histograms(self, bins: int, count: Callable[[slice, np.ndarray, np.ndarray, np.ndarray], None]) -> np.ndarray:
        """`count` gets a slab, its lung voxels' flat indices, where each one's histogram starts, and the histograms."""
        starts = np.zeros(256, np.intp)
        starts[self.labels] = np.arange(len(self.labels)) * _SIDES * bins
        slabs = self.lungs.mask.grid.slabs()

        def share_of_work(first: int) -> np.ndarray:
            counts = np.zeros(len(self.labels) * _SIDES * bins, np.intp)
            for slab in slabs[first::_SHARES_OF_WORK]:
                voxels = np.flatnonzero(self.lungs.mask.values[slab] > 0)
                cells = starts.take(self.region(slab, voxels))
                if self.side:
                    cells += bins * self.side(slab, voxels).astype(np.intp)
                count(slab, voxels, cells, counts)
            return counts

        return np.reshape(sum(parallel.each(share_of_work, range(_SHARES_OF_WORK))), (-1, _SIDES, bins))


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
