"""Methods side by side, and the paper's sweep of four parameters."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from DISCOLogic import InputError, Parameters

from . import dirlab
from .cases import Case
from .measure import measure
from .methods import Method
from .results import Results, cell, table
from .trials import Figures

SWEPT = ("curvature_weight", "tree_weight", "volume_weight", "edge_parameter")

_COLUMNS = {
    "before_mm": ("Before, mm", 2),
    "mean_mm": ("Mean, mm", 2),
    "p95_mm": ("95th percentile, mm", 2),
    "snapped_mm": ("Snapped, mm", 2),
    "folded_percent": ("Folded, %", 3),
    "jacobian_error": ("Jacobian error", 4),
    "seconds": ("Seconds", 1),
    "peak_gb": ("Peak GB", 2),
}


def compare(results: Results, cases: Sequence[Case], methods: Sequence[Method], threads: int, repeats: int) -> None:
    if len({method.name for method in methods}) < len(methods):
        raise InputError("Two methods have one name. Name each variant, as in NAME=paper:keypoint_weight=0.")
    for case in cases:
        for method in methods:
            results.add(measure(method, case, threads, 1 if method.is_peer else repeats))
            rows = [row for row in results.rows if "failure" not in row]
            parts = _by_part(rows, "region_mm", "mm", 2), _by_part(rows, "stage_seconds", "s", 1)
            results.show(comparison(rows), _means(rows), *parts, _published(rows, cases), _failures(results))
            draw_curves(rows, results.folder / "curves.png")


def comparison(rows: Sequence[Figures]) -> str:
    """Each ratio is to the peer on the same case."""
    peers = list(dict.fromkeys(row["method"] for row in rows if row["peer"]))
    found = {(row["case"], row["method"]): row for row in rows}
    header = ["Case", "Method", *(title for title, _ in _COLUMNS.values())]
    header += [f"{quantity} / {peer}'s" for peer in peers for quantity in ("Speed", "Memory")]
    lines = []
    for row in rows:
        line = [row["case"], row["method"], *(cell(row.get(name), digits) for name, (_, digits) in _COLUMNS.items())]
        for peer in (found.get((row["case"], name)) for name in peers):
            ratios = [peer["seconds"] / row["seconds"], row["peak_gb"] / peer["peak_gb"]] if peer else [None, None]
            line += [cell(ratio, 2) for ratio in ratios]
        lines.append(line)
    return table(header, lines)


def _means(rows: Sequence[Figures]) -> str:
    cases = list(dict.fromkeys(row["case"] for row in rows))
    errors = {(row["method"], row["case"]): row["mean_mm"] for row in rows}
    lines = []
    for method in dict.fromkeys(row["method"] for row in rows):
        found = [errors.get((method, case)) for case in cases]
        lines.append([method, *(cell(error, 2) for error in [*found, _mean_of_all(found)])])
    return table(["Mean error, mm", *cases, "All"], lines)


def _mean_of_all(values: Sequence[float | None]) -> float | None:
    """A mean that left out a failed case would flatter."""
    known = [value for value in values if value is not None]
    return fmean(known) if known and len(known) == len(values) else None


def _by_part(rows: Sequence[Figures], key: str, unit: str, decimals: int) -> str:
    """A column for each region or stage."""
    rows = [row for row in rows if row.get(key)]
    parts = list(dict.fromkeys(part for row in rows for part in row[key]))
    lines = [[row["case"], row["method"], *(cell(row[key].get(part), decimals) for part in parts)] for row in rows]
    return table(["Case", "Method", *(f"{part}, {unit}" for part in parts)], lines) if rows else ""


def _published(rows: Sequence[Figures], cases: Sequence[Case]) -> str:
    published = {case.name: dirlab.PUBLISHED_MM[case.dirlab_number] for case in cases if case.dirlab_number}
    methods = list(dict.fromkeys(row["method"] for row in rows))
    found = {(row["case"], row["method"]): row for row in rows}
    lines = []
    for name, error in published.items():
        ours = [found.get((name, method)) for method in methods]
        lines.append([name, error, *(f"{r['snapped_mm']:.2f} ± {r['snapped_sd_mm']:.2f}" if r else "" for r in ours)])
    if not lines:
        return ""
    means = [
        _mean_of_all([found.get((name, method), {}).get("snapped_mm") for name in published]) for method in methods
    ]
    lines.append(["All", *(cell(mean, 2) for mean in [fmean(published.values()), *means])])
    return table(["Snapped error, mm", "The paper's Table I", *methods], lines)


def _failures(results: Results) -> str:
    return "\n".join(f"- {r['method']} failed on {r['case']}. {r['failure']}" for r in results.rows if "failure" in r)


def draw_curves(rows: Sequence[Figures], file: Path) -> Figure:
    """The share of landmarks within each error, a panel for each case and one for all, as in the paper's Fig. 5."""
    cases, methods = (list(dict.fromkeys(row[key] for row in rows)) for key in ("case", "method"))
    errors = {(row["case"], row["method"]): row["errors_mm"] for row in rows}
    panels = {case: [case] for case in cases} | ({"All cases": cases} if len(cases) > 1 else {})
    columns = max(1, min(3, len(panels)))
    lines = max(1, -(-len(panels) // columns))
    figure = Figure(figsize=(4.6 * columns, 3.6 * lines), layout="constrained")
    for place, (title, names) in enumerate(panels.items(), 1):
        axes, reach = figure.add_subplot(lines, columns, place), 1.0
        for number, method in enumerate(methods):
            if all((name, method) in errors for name in names):
                pooled = np.sort(np.concatenate([errors[name, method] for name in names]))
                shares, tenth = 100 * np.arange(len(pooled) + 1) / len(pooled), np.percentile(pooled, 90)
                label, colour = f"{method}: 90% within {tenth:.2f} mm", f"C{number % 10}"
                axes.step([0, *pooled], shares, where="post", color=colour, label=label)
                axes.vlines(tenth, 0, 90, colour, "dashed", linewidth=0.8)
                reach = max(reach, min(2 * tenth, 10))
        axes.set(title=title, xlabel="Landmark error, mm", ylabel="Landmarks, %", xlim=(0, reach), ylim=(0, 100))
        axes.grid(alpha=0.3)
        if axes.lines:
            axes.legend(loc="lower right", fontsize="small")
    figure.savefig(file, dpi=120)
    return figure


def sweep(
    results: Results, cases: Sequence[Case], preset: str, names: Sequence[str], powers: Sequence[int], threads: int
) -> None:
    """Multiply one parameter at a time by each power of ten, as in the paper's Table III."""
    start = Parameters.preset(preset).to_dict()
    for name in names:
        if not isinstance(start.get(name), float):
            raise InputError(f"{name!r} is no parameter that can be multiplied. Choose one such as {SWEPT[0]}.")
    method_at = {
        (power, name): Method(f"{name} x 1e{power}", preset, {name: repr(start[name] * 10.0**power)})
        if power
        else Method(preset, preset)
        for name in names
        for power in powers
    }

    def grid(key: str, title: str) -> str:
        errors = {(row["method"], row["case"]): row.get(key) for row in results.rows}
        means = {at: _mean_of_all([errors.get((m.name, case.name)) for case in cases]) for at, m in method_at.items()}
        lines = [[f"× 1e{power}", *(cell(means[power, name], 2) for name in names)] for power in powers]
        return table([title, *(f"{name} = {start[name]:.4g}" for name in names)], lines)

    for method in {method.name: method for method in method_at.values()}.values():
        for case in cases:
            results.add(measure(method, case, threads))
            results.show(grid("mean_mm", "Mean error, mm"), grid("snapped_mm", "Snapped error, mm"), _failures(results))
