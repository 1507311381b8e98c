"""Charts over a breath: the lungs' volume, and the target's path. `phases` are the entries of `cycle.json`."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ...analysis.common.legend import FAIL, REVIEW
from ..colours import ACCENT, INK, MUTED, RULE
from ..pictures import embedded

Phases = Sequence[Mapping[str, Any]]

_REVIEW, _FAIL = "#e0a020", "#c01f1f"
_DIRECTIONS = {"To the left": "#1b7a43", "To the back": "#8e4bb0", "To the head": ACCENT}
_GAP_STEPS = 1.5  # of the usual step between phases
_MOST_NAMES = 12


def lung_volume(phases: Phases) -> str:
    figure = Figure(figsize=(10.4, 2.9), facecolor="white")
    axes = figure.add_axes((0.07, 0.17, 0.92, 0.71))
    _over_time(axes, phases, {"": (np.array([phase["lung_ml"] for phase in phases], float), ACCENT)})
    axes.set_ylabel("Lung volume (ml)")
    return rendered(figure)


def target_path(phases: Phases, path_mm: np.ndarray) -> str:
    """`path_mm` is x, y, z for each phase, from the target's place in the reference."""
    figure = Figure(figsize=(6.4, 4.2), facecolor="white")
    axes = figure.add_axes((0.11, 0.12, 0.87, 0.75))
    lines = zip(_DIRECTIONS.items(), path_mm.T, strict=True)
    _over_time(axes, phases, {name: (values, colour) for (name, colour), values in lines})
    axes.set_ylabel("Displacement (mm)")
    return rendered(figure)


def target_loop(phases: Phases, path_mm: np.ndarray) -> str:
    """The path seen from the side, with the front on the left as in the sagittal slice."""
    figure = Figure(figsize=(4.0, 4.2), facecolor="white")
    axes = figure.add_axes((0.18, 0.12, 0.79, 0.85))
    places, links = path_mm[:, 1:], _links(phases, path_mm[:, 0])
    for start, end, is_known in links:
        style = {"arrowstyle": "-|>", "color": ACCENT, "linestyle": "-" if is_known else ":", "shrinkB": 3}
        axes.annotate("", places[end], places[start], arrowprops=style)
    shown = [start for start, _, _ in links]
    _mark(axes, phases, shown, places[:, 0], places[:, 1], ACCENT)
    low, high = places[shown].min(axis=0), places[shown].max(axis=0)
    (y, z), reach = (low + high) / 2, 0.6 * float((high - low).max()) or 1.0
    long_axis = places[shown][places[shown, 1].argsort()[[0, -1]]]
    named: list[np.ndarray] = []
    for index in shown:
        if all(np.linalg.norm(places[index] - other) > 0.1 * reach for other in named):
            named.append(places[index])
            is_behind = places[index, 0] >= np.interp(places[index, 1], long_axis[:, 1], long_axis[:, 0])
            offset, side = (0.07, "left") if is_behind else (-0.07, "right")
            name, (back, up) = phases[index]["name"], places[index]
            axes.text(back + offset * reach, up, name, fontsize=8, color=INK, ha=side, va="center", parse_math=False)
    axes.set(xlim=(y - reach, y + reach), ylim=(z - reach, z + reach), aspect="equal")
    axes.set(xlabel="To the back (mm)", ylabel="To the head (mm)")
    tidy(axes)
    return rendered(figure)


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(True, color=RULE)


def rendered(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.set_dpi(150)
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return embedded(buffer.getvalue(), "png")


def _steps(phases: Phases) -> tuple[np.ndarray, np.ndarray]:
    """The time from each phase to the next, and whether a phase is missing in it."""
    times = [phase["time"] for phase in phases]
    steps = np.diff(times, append=times[0] + 1)
    return steps, steps > _GAP_STEPS * np.quantile(steps, 0.5, method="lower")


def _links(phases: Phases, values: np.ndarray) -> list[tuple[int, int, bool]]:
    """Each usable phase, the next such one round the breath, and whether nothing is missing between them."""
    usable = [index for index, phase in enumerate(phases) if phase["verdict"] != FAIL and np.isfinite(values[index])]
    _, gaps = _steps(phases)
    pairs = zip(usable, usable[1:] + usable[:1], strict=True)
    return [(start, end, end == (start + 1) % len(phases) and not gaps[start]) for start, end in pairs]


def _mark(axes: Axes, phases: Phases, shown: list[int], x: np.ndarray, y: np.ndarray, colour: str) -> None:
    axes.plot(x[shown], y[shown], "o", color=colour, markersize=4)
    if doubtful := [index for index in shown if phases[index]["verdict"] == REVIEW]:
        axes.plot(x[doubtful], y[doubtful], "D", color=_REVIEW, markeredgecolor=INK, label="Review")


def _over_time(axes: Axes, phases: Phases, lines: Mapping[str, tuple[np.ndarray, str]]) -> None:
    """The lines run on into the breaths before and after, and are dotted across a failed or missing phase."""
    times = np.array([phase["time"] for phase in phases], float)
    steps, gaps = _steps(phases)
    half_step = float(steps.min()) / 2
    for name, (values, colour) in lines.items():
        links = _links(phases, values)
        for start, end, is_known in links:
            span = np.array([times[start], times[end] + (end <= start)])
            for shift in (0, -1)[: 1 + (end <= start)]:
                axes.plot(span + shift, values[[start, end]], "-" if is_known else ":", color=colour, linewidth=1.8)
        axes.plot([], [], color=colour, label=name)
        _mark(axes, phases, [start for start, _, _ in links], times, values, colour)
    for time, step, is_gap, phase in zip(times, steps, gaps, phases, strict=True):
        if phase["verdict"] == FAIL:
            axes.axvspan(time - half_step, time + half_step, color=_FAIL, alpha=0.15, lw=0, label="Failed, left out")
        if is_gap:
            axes.axvspan(time + half_step, time + step - half_step, color=MUTED, alpha=0.25, lw=0, label="Missing")
    named = slice(None, None, -(-len(phases) // _MOST_NAMES))
    axes.set_xticks(times[named], [phase["name"] for phase in phases[named]], parse_math=False)
    axes.set(xlim=(times[0] - half_step, times[0] + 1 - half_step), xlabel="Phase")
    axes.ticklabel_format(axis="y", useOffset=False)
    tidy(axes)
    handles, labels = axes.get_legend_handles_labels()
    if key := dict(zip(labels, handles, strict=True)):
        columns = 3 if len(lines) > 1 else len(key)
        axes.legend(
            key.values(), key, loc="lower right", bbox_to_anchor=(1, 0.99), ncols=columns, fontsize=9, frameon=False
        )
