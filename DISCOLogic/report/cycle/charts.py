"""Charts over a breath: the lungs' volume, and the target's path. `phases` are the entries of `cycle.json`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...analysis.common.legend import FAIL, REVIEW
from ..svg import ACCENT, DOTTED, MUTED, Axis, Chart

Phases = Sequence[Mapping[str, Any]]

_REVIEW, _FAIL = "#e0a020", "#c01f1f"
_DIRECTIONS = {"To the left": "#1b7a43", "To the back": "#8e4bb0", "To the head": ACCENT}
_GAP_STEPS = 1.5  # of the usual step between phases
_MOST_NAMES = 12


def draw_lung_volume(phases: Phases) -> str:
    volumes = np.array([[phase["lung_ml"]] for phase in phases], float)
    return _draw_over_time((1040, 300), "Lung volume (ml)", phases, volumes, {"": ACCENT})


def draw_target_path(phases: Phases, path_mm: np.ndarray) -> str:
    """Draw the target's displacement over time. `path_mm` is x, y, z for each phase, from the reference."""
    return _draw_over_time((640, 414), "Displacement (mm)", phases, path_mm, _DIRECTIONS)


def draw_target_loop(phases: Phases, path_mm: np.ndarray) -> str:
    """Draw the path as seen from the side, with the front on the left as in the sagittal slice."""
    places, links = path_mm[:, 1:], _link(phases, path_mm)
    shown = places[[start for start, _, _ in links]]
    (y, z), reach = (shown.min(axis=0) + shown.max(axis=0)) / 2, 0.6 * float(np.ptp(shown, axis=0).max()) or 1.0
    across, up = Axis("To the back (mm)", y - reach, y + reach), Axis("To the head (mm)", z - reach, z + reach)
    chart, long_axis = Chart.square(318, across, up), shown[shown[:, 1].argsort()[[0, -1]]]
    for start, end, dashes in links:
        chart.line(places[[start, end]], ACCENT, dashes=dashes)
        if np.linalg.norm(places[end] - places[start]) > 0.15 * reach:
            chart.arrowhead(places[start], places[end], ACCENT)
    named: list[np.ndarray] = []
    for index, _, _ in links:
        _mark(chart, phases[index], place := places[index], ACCENT)
        if all(np.linalg.norm(place - other) > 0.1 * reach for other in named):
            named.append(place)
            is_behind = place[0] >= np.interp(place[1], long_axis[:, 1], long_axis[:, 0])
            offset, anchor = (0.07, "start") if is_behind else (-0.07, "end")
            chart.label(place + (offset * reach, 0), phases[index]["name"], anchor)
    return chart.url()


def _draw_over_time(
    size: tuple[int, int], title: str, phases: Phases, values: np.ndarray, colours: Mapping[str, str]
) -> str:
    """Draw a line for each column of `values`. It runs on into the breaths before and after."""
    times, links, (steps, gaps) = [phase["time"] for phase in phases], _link(phases, values), _find_gaps(phases)
    shown, half_step = values[[start for start, _, _ in links]], float(steps.min()) / 2
    low, high = (shown.min(), shown.max()) if links else (0, 0)
    margin = 0.06 * (high - low) or 1
    names = {phase["time"]: phase["name"] for phase in phases[:: -(-len(phases) // _MOST_NAMES)]}
    across = Axis("Phase", times[0] - half_step, times[0] + 1 - half_step, names)
    chart = Chart(*size, across, Axis(title, low - margin, high + margin))
    for (name, colour), column in zip(colours.items(), values.T, strict=True):
        chart.line([], colour, name)  # Its key is solid, whichever link comes first.
        for start, end, dashes in links:
            span = np.array([times[start], times[end] + (end <= start)])
            for shift in (0, -1) if end <= start else (0,):
                chart.line(zip(span + shift, column[[start, end]], strict=True), colour, dashes=dashes)
    for index, _, _ in links:
        for colour, value in zip(colours.values(), values[index], strict=True):
            _mark(chart, phases[index], (times[index], value), colour)
    for time, step, is_gap, phase in zip(times, steps, gaps, phases, strict=True):
        if phase["verdict"] == FAIL:
            chart.band(time - half_step, time + half_step, _FAIL, "Failed, left out")
        if is_gap:
            chart.band(time + half_step, time + step - half_step, MUTED, "Missing")
    return chart.url()


def _find_gaps(phases: Phases) -> tuple[np.ndarray, np.ndarray]:
    """Give the time from each phase to the next, and whether a phase is missing in it."""
    times = [phase["time"] for phase in phases]
    steps = np.diff(times, append=times[0] + 1)
    return steps, steps > _GAP_STEPS * np.quantile(steps, 0.5, method="lower")


def _link(phases: Phases, values: np.ndarray) -> list[tuple[int, int, str]]:
    """Pair each usable phase with the next such one. Their line is dotted if it crosses a failed or missing phase."""
    usable = [k for k, phase in enumerate(phases) if phase["verdict"] != FAIL and np.isfinite(values[k]).all()]
    _, gaps = _find_gaps(phases)
    pairs = zip(usable, usable[1:] + usable[:1], strict=True)
    return [(a, b, "none" if b == (a + 1) % len(phases) and not gaps[a] else DOTTED) for a, b in pairs]


def _mark(chart: Chart, phase: Mapping[str, Any], point: Any, colour: str) -> None:
    chart.mark(point, *((_REVIEW, "Review") if phase["verdict"] == REVIEW else (colour, "")))
