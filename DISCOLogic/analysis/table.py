"""The figures of each region, each lung and the whole: one row of `legend.COLUMNS` apiece."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import parallel
from ..geometry.voxels import LazyImage
from .legend import COLUMNS, PRM_CLASSES
from .lungs import LEFT, RIGHT, Labelling, Lungs
from .regions import Regions
from .response import EMPHYSEMA_HU, TRAPPING_HU, UNSEEN

Row = dict[str, Any]

_MOST_VOXELS = 8_000_000  # of larger lungs every n-th voxel is counted
_LEAST_CHANGE = 0.01  # of the inhaled volume: below it, a share of the change is noise


@dataclass(frozen=True)
class Table:
    regions: list[Row]
    lungs: list[Row]
    total: Row


@dataclass(frozen=True)
class _Voxels:
    """A scan's lung voxels as parallel arrays. `ml` is the volume that each stands for."""

    ml: float
    columns: dict[str, np.ndarray]

    def where(self, column: str, value: int) -> "_Voxels":
        chosen = self.columns[column] == value
        return _Voxels(self.ml, {name: array[chosen] for name, array in self.columns.items()})

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]


def tabulate(
    fixed: Lungs, moving: Lungs, regions: Regions, jacobian: LazyImage, classes: np.ndarray, fixed_is_inhale: bool
) -> Table:
    """`jacobian` and the response `classes` lie on the grid of the cropped fixed mask."""
    fixed_sides, moving_sides = parallel.each(Lungs.by_side, (fixed, moving))
    fixed_labellings, moving_labellings = {"region": regions.in_fixed}, {"region": regions.in_moving}
    parts: list[tuple[int | None, str, str, int]] = [(n, name, "region", n) for n, name in regions.names.items()]
    if fixed_sides and moving_sides:
        fixed_labellings["side"], moving_labellings["side"] = fixed_sides, moving_sides
        parts += [(None, "Right lung", "side", RIGHT), (None, "Left lung", "side", LEFT)]
    maps = {"jacobian": jacobian.slab, "class": lambda start, stop: classes[start:stop]}
    scans = _gather(fixed, fixed_labellings, maps), _gather(moving, moving_labellings, {})

    def row(part: tuple[int | None, str, str, int]) -> Row:
        label, name, column, value = part
        in_fixed, in_moving = (voxels.where(column, value) if column else voxels for voxels in scans)
        inhale, exhale = (in_fixed, in_moving) if fixed_is_inhale else (in_moving, in_fixed)
        figures = {"label": label, "name": name}
        figures |= {"fixed_ml": in_fixed.ml * len(in_fixed["hu"]), "moving_ml": in_moving.ml * len(in_moving["hu"])}
        return figures | _motion(in_fixed, fixed_is_inhale) | _density(inhale["hu"], exhale["hu"])

    total, *rows = parallel.each(row, [(None, "Total", "", 0), *parts])
    if abs(total.get("volume_change_percent", 0)) >= 100 * _LEAST_CHANGE:
        for figures in (total, *rows):
            if "volume_change_ml" in figures:
                figures["ventilation_share_percent"] = 100 * figures["volume_change_ml"] / total["volume_change_ml"]
    rows = [_rounded(figures) for figures in rows]
    return Table(rows[: len(regions.names)], rows[len(regions.names) :], _rounded(total))


def _gather(
    lungs: Lungs, labellings: dict[str, Labelling], maps: dict[str, Callable[[int, int], np.ndarray]]
) -> _Voxels:
    stride = -(-int(np.sum(lungs.voxel_counts)) // _MOST_VOXELS)
    maps = {"hu": lambda start, stop: lungs.scan.array[start:stop], **maps}

    def of_slab(slab: tuple[int, int]) -> dict[str, np.ndarray]:
        voxels = np.flatnonzero(lungs.mask.array[slice(*slab)] > 0)[slab[0] % stride :: stride]
        columns = {name: values(*slab).take(voxels) for name, values in maps.items()}
        voxels = voxels + slab[0] * lungs.mask.array[0].size
        return columns | {name: labelling(voxels) for name, labelling in labellings.items()}

    slabs = parallel.each(of_slab, lungs.mask.grid.slabs())
    columns = {name: np.concatenate([slab[name] for slab in slabs]) for name in slabs[0]}
    return _Voxels(lungs.ml / len(columns["hu"]), columns)


def _motion(voxels: _Voxels, fixed_is_inhale: bool) -> Row:
    """The figures that need both scans. They count only tissue that both show."""
    seen = voxels["class"] != UNSEEN
    if not seen.any():
        return {"covered_percent": 0.0} if len(seen) else {}
    jacobian, classes = voxels["jacobian"][seen], voxels["class"][seen]
    mean, fixed_ml = jacobian.mean(dtype=np.float64), voxels.ml * len(jacobian)
    inhale_ml, exhale_ml = (fixed_ml, mean * fixed_ml) if fixed_is_inhale else (mean * fixed_ml, fixed_ml)
    ordered = np.sort(jacobian)
    figures = {
        "covered_percent": 100 * seen.mean(),
        "volume_change_ml": inhale_ml - exhale_ml,
        "volume_change_percent": 100 * (1 - exhale_ml / inhale_ml),
        "ventilation_mean": inhale_ml / exhale_ml - 1,
        "jacobian_mean": mean,
        "jacobian_sd": jacobian.std(),
    }
    for name, share in (("min", 0), ("q1", 0.01), ("q99", 0.99), ("max", 1)):
        figures[f"jacobian_{name}"] = ordered[round(share * (len(ordered) - 1))]
    # Shares of the inhaled volume, so that they do not depend on which scan is fixed.
    volumes = np.bincount(classes, None if fixed_is_inhale else jacobian, minlength=len(PRM_CLASSES) + 1)
    if volumes[1:].sum() > 0:
        figures |= {f"prm_{kind.key}_percent": 100 * volumes[kind.value] / volumes[1:].sum() for kind in PRM_CLASSES}
    return figures


def _density(inhale_hu: np.ndarray, exhale_hu: np.ndarray) -> Row:
    """Counted on each scan as acquired."""
    figures = {}
    for phase, hu, limit in (("inhale", inhale_hu, EMPHYSEMA_HU), ("exhale", exhale_hu, TRAPPING_HU)):
        if len(hu):
            figures[f"laa{-limit}_{phase}_percent"] = 100 * np.count_nonzero(hu < limit) / len(hu)
            rank = round(0.15 * (len(hu) - 1))
            figures[f"perc15_{phase}_hu"] = np.partition(hu.astype(np.float32), rank)[rank]
    return figures


def _rounded(figures: Row) -> Row:
    row = {name: figures.get(name) for name in COLUMNS}
    for name, value in list(row.items())[2:]:
        known = value is not None and np.isfinite(value)
        row[name] = round(float(value), COLUMNS[name].decimals) + 0.0 if known else None
    return row
