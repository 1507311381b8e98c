"""A cycle's `report.html`: one file that needs no network."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.common.legend import FAIL, MAPS, PASS, REVIEW
from ...geometry.volume import Volume
from ..pictures import colour_bar, data_url
from ..templating import write_record_page
from . import charts
from .views import PLANES, WINDOW_HU, Frame, Views, grey

_VERDICTS = {
    PASS: "The checks found no sign of misalignment in any phase.",
    REVIEW: "Watch the breath and read the table of phases before using this cycle.",
    FAIL: "Do not use this cycle.",
}
_RANGE_PERCENTILE = 99
_RANGE_SAMPLES = 200_000


def write_cycle_report(
    path: Path,
    views: Views,
    frames: Sequence[Frame],
    record: Mapping[str, Any],
    *,
    midposition: Volume,
    amplitude: Volume,
    ventilation: Volume,
    target: Volume | None,
) -> None:
    """Write the page. `record` is the content of `cycle.json`, and `frames` has an entry for each of its phases.

    The amplitude and the ventilation are 0 where they do not apply, and NaN where they are unknown. `target` is a mask
    in the reference, on any grid.
    """
    write_record_page(
        path,
        "cycle.html",
        title="Breathing cycle report",
        verdicts=_VERDICTS,
        record=record,
        frames=list(zip(record["phases"], frames, strict=True)),
        first=record["emptiest"] if record["emptiest"] != record["reference"] else record["fullest"],
        cuts=[{"plane": plane, "size": grid.shape[::-1]} for plane, grid in zip(PLANES, views.grids, strict=True)],
        outlines=views.outlines(target),
        target_shows=None if target is None else views.cuts(target),
        ventilation_legend=MAPS["ventilation"],
        maps=_draw_maps(views, midposition, amplitude, ventilation),
        charts=_draw_charts(record),
        decimals=_decimals,
    )


def _draw_charts(record: Mapping[str, Any]) -> dict[str, str]:
    phases = record["phases"]
    drawn = {"volume": charts.draw_lung_volume(phases)}
    if record["target"]:
        path = np.array([place or [np.nan] * 3 for place in record["target"]["path_mm"]], float)
        path -= path[record["reference"]].copy()
        if any(
            phase["verdict"] != FAIL and np.isfinite(place).all() for phase, place in zip(phases, path, strict=True)
        ):
            drawn |= {"path": charts.draw_target_path(phases, path), "loop": charts.draw_target_loop(phases, path)}
    return drawn


def _draw_maps(views: Views, midposition: Volume, amplitude: Volume, ventilation: Volume) -> dict[str, dict[str, Any]]:
    greys = data_url(grey(np.linspace(*WINDOW_HU, 128)[None]), exact=True)
    maps = {"midposition": {"urls": views.scan(midposition), "range": WINDOW_HU, "bar": greys}}
    for name, volume in (("amplitude", amplitude), ("ventilation", ventilation)):
        highest, bar = _highest(volume), colour_bar(name)
        maps[name] = {"urls": views.map(name, volume, highest), "range": (0, highest), "bar": bar}
    return maps


def _highest(volume: Volume) -> float:
    """Find the top of a map's colour scale, rounded up to a fifth of a unit of its first digit."""
    stride = max(round((volume.values.size / _RANGE_SAMPLES) ** (1 / 3)), 1)
    values = volume.values[::stride, ::stride, ::stride]
    values = values[np.isfinite(values) & (values > 0)]
    highest = max(float(np.percentile(values, _RANGE_PERCENTILE)) if len(values) else 0, 0.1)
    unit = 10 ** np.floor(np.log10(highest)) / 5
    return float(np.ceil(highest / unit) * unit)


def _decimals(value: float | None, digits: int = 2) -> int:
    """Count the decimals that show a figure to so many digits, three at most: a mouse's lungs hold under 1 ml."""
    return int(np.clip(digits - 1 - np.floor(np.log10(abs(value))), 0, 3)) if value and np.isfinite(value) else 0
