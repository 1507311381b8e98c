"""`report.html`: one file that needs no network."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.common import legend
from ..analysis.findings import Analysis
from ..geometry.grid import Grid
from ..parameters import Parameters
from ..runtime import parallel
from ..transform.sliding import SlidingField
from . import charts, pictures
from .chest_pictures import ChestPictures
from .slices import AXIAL, CORONAL, SAGITTAL, Plane, Viewport
from .templating import write_record_page

# Shares of the lungs' volume. None is a half, which would cut between the two lungs.
_OVERLAY_SHARES = (0.08, 0.18, 0.28, 0.42, 0.6, 0.76, 0.9)
_FIRST_SHOWN = {CORONAL: 4, SAGITTAL: 2, AXIAL: 3}
# Shares of the skeleton's volume.
_CHEST_SHARES = (0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94)
_FIRST_SHOWN_OF_CHEST = {CORONAL: 3, SAGITTAL: 3, AXIAL: 2}
_MAP_SHARES = {"Front": 0.22, "Middle": 0.55, "Back": 0.85}


def draw_report(
    analysis: Analysis, tre_mm: tuple[np.ndarray, np.ndarray] | None = None, *, is_brief: bool = False
) -> dict[str, Any]:
    """Draw the pictures and charts for `write_report`. `tre_mm` is each landmark's, before and after registration.

    A brief report has one overlay in each plane, and no stack to leaf through.
    """
    shift, ranges = pictures.starting_shift(analysis), pictures.display_ranges(analysis)
    viewport = Viewport(analysis.pair.fixed.lungs, analysis.pair.moving.lungs.points - shift)
    lung_overlays = partial(pictures.overlays, analysis, shift=shift)
    return {
        **_charts(analysis, shift, tre_mm),  # first, as they use one core and the pictures all
        "centred": bool(shift.any()),
        "planes": _overlay_stacks(viewport.at_share, lung_overlays, _OVERLAY_SHARES, _FIRST_SHOWN, is_brief),
        "chest": _chest(analysis, shift, is_brief),
        "maps": _map_strips(analysis, ranges),
        "ranges": ranges,
        "bars": {name: pictures.colour_bar(name) for name in ranges if name != "prm"},
    }


def write_report(path: Path, drawings: Mapping[str, Any], record: Mapping[str, Any]) -> None:
    """Write the page. `record` is the content of `result.json`."""
    function = record["lung_function"]
    write_record_page(
        path,
        "report.html",
        record=record,
        function=function,
        summary_rows=[*(function["lungs"] if _lungs_add_rows(function) else ()), function["total"]],
        title="Registration report",
        verdicts=legend.VERDICTS,
        legend=legend,
        parameter_units={description.name: description.unit for description in Parameters.describe()},
        **drawings,
    )


def _lungs_add_rows(function: Mapping[str, Any]) -> bool:
    """Tell whether the lungs' rows add anything. They do not where the mask's labels are the two lungs."""
    regions, lungs = ({(row["fixed_ml"], row["moving_ml"]) for row in function[key]} for key in ("regions", "lungs"))
    return regions != lungs


def _charts(analysis: Analysis, shift: np.ndarray, tre_mm: tuple[np.ndarray, np.ndarray] | None) -> dict[str, Any]:
    has_keypoints = len(analysis.alignment.matches.fixed)
    return {
        "keypoint_chart": charts.draw_keypoint_motion(analysis, shift) if has_keypoints else None,
        "tre_chart": charts.draw_tre_curve(*tre_mm) if tre_mm else None,
    }


def _overlay_stacks(
    at_share: Callable[[Plane, float], Grid],
    overlays: Callable[[Grid], tuple[np.ndarray, np.ndarray]],
    shares: tuple[float, ...],
    first_shown: dict[Plane, int],
    is_brief: bool,
) -> list[dict[str, Any]]:
    stacks = []
    for plane, first in first_shown.items():
        grids = [at_share(plane, share) for share in ([shares[first]] if is_brief else shares)]
        slices = parallel.each(lambda grid: list(map(pictures.data_url, overlays(grid))), grids)
        stacks.append(
            {"plane": plane, "size": grids[0].shape[::-1], "slices": slices, "first": 0 if is_brief else first}
        )
    return stacks


def _chest(analysis: Analysis, shift: np.ndarray, is_brief: bool) -> dict[str, Any] | None:
    field = analysis.alignment.field
    if not (analysis.chest and isinstance(field, SlidingField)):
        return None
    chest, doubt = ChestPictures(analysis, analysis.chest, field, shift), []
    for plane, first in _FIRST_SHOWN_OF_CHEST.items():
        grid = chest.at_share(plane, _CHEST_SHARES[first])
        url = pictures.data_url(chest.doubt(grid))
        doubt.append({"caption": plane.name, "plane": plane, "size": grid.shape[::-1], "url": url})
    planes = _overlay_stacks(chest.at_share, chest.overlays, _CHEST_SHARES, _FIRST_SHOWN_OF_CHEST, is_brief)
    return {"planes": planes, "doubt": doubt}


def _map_strips(analysis: Analysis, ranges: dict[str, tuple[float, float]]) -> dict[str, list[dict[str, Any]]]:
    viewport = Viewport(analysis.pair.fixed.lungs)
    cuts = [(name, CORONAL, viewport.at_share(CORONAL, share)) for name, share in _MAP_SHARES.items()]
    cuts += [(name, SAGITTAL, viewport.at(SAGITTAL, x)) for name, x in viewport.lung_middles().items()]

    def of_cut(cut: tuple[str, Plane, Grid]) -> dict[str, dict[str, Any]]:
        caption, plane, grid = cut
        common = {"caption": caption, "plane": plane, "size": grid.shape[::-1]}
        drawn = pictures.map_pictures(analysis, grid, ranges)
        return {name: {**common, "url": pictures.data_url(rgb, exact=name == "prm")} for name, rgb in drawn.items()}

    columns = parallel.each(of_cut, cuts)
    return {name: [column[name] for column in columns] for name in legend.MAPS}
