"""One row for each case, written as a table for analysis and as a page for a first look."""

import json
import os
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import jinja2

from ..analysis.common import legend
from ..cycle.folder import CYCLE
from ..io.tables import write_csv
from ..parameters import with_region
from ..results.folder import RECORD, REPORT
from ..version import __version__
from .ids import INDEX, SUMMARY

DONE, FAILED = "done", "failed"
NOT_RUN = "Not run yet: the run is still going, or was stopped."


class Figure(NamedTuple):
    keys: tuple[str, ...]  # where it stands in result.json or cycle.json
    heading: str = ""  # on the page, which shows only the figures that have one
    decimals: int = 2


def _of_all_lung(name: str, heading: str = "", decimals: int = 1) -> dict[str, Figure]:
    return {name: Figure(("lung_function", "total", name), heading, decimals)}


FIGURES = {
    "landmark_before_mm": Figure(("landmarks", "before_mm")),
    "landmark_mean_mm": Figure(("landmarks", "mean_mm"), "Landmark error, mm"),
    "landmark_p95_mm": Figure(("landmarks", "p95_mm")),
    "mask_dice": Figure(("masks", "dice"), "Dice", 3),
    "doubtful_percent": Figure(("quality", "doubtful_percent"), "Doubtful lung, %", 1),
    "jacobian_mean": Figure(("jacobian", "mean"), "Jacobian mean"),
    "jacobian_sd": Figure(("jacobian", "sd")),
    "jacobian_min": Figure(("jacobian", "min")),
    "folded_percent": Figure(("jacobian", "folded_percent")),
    **_of_all_lung("fixed_ml", "Fixed lungs, ml", 0),
    **_of_all_lung("moving_ml", "Moving lungs, ml", 0),
    **_of_all_lung("volume_change_percent"),
    **_of_all_lung("ventilation_mean"),
    **_of_all_lung("prm_normal_percent"),
    **_of_all_lung("prm_fsad_percent", "Small-airway disease, %"),
    **_of_all_lung("prm_emphysema_percent", "Emphysema, %"),
    **_of_all_lung("prm_unclassified_percent"),
    **_of_all_lung("laa950_inhale_percent"),
    **_of_all_lung("laa856_exhale_percent"),
    **_of_all_lung("perc15_inhale_hu"),
    **_of_all_lung("perc15_exhale_hu"),
    "seconds": Figure(("timings", "total")),
}
# Only a cohort that lists cycles has these columns.
CYCLE_FIGURES = {
    "tidal_ml": Figure(("tidal_ml",), "Tidal volume, ml", 0),
    "cycle_ventilation": Figure(("ventilation",), "Cycle's ventilation"),
    "lung_amplitude_mean_mm": Figure(("lung_amplitude_mm", "mean"), "Lung amplitude, mm", 1),
    "lung_amplitude_p95_mm": Figure(("lung_amplitude_mm", "p95")),
    "target_amplitude_mm": Figure(("target", "amplitude_mm", "total"), "Target amplitude, mm", 1),
}


@dataclass(frozen=True, kw_only=True)
class CaseSummary:
    """A row of summary.csv. `figures` has every column of figures, with None for those that the case lacks."""

    id: str
    status: str
    reason: str = ""
    verdict: str = ""
    figures: Mapping[str, float | None] = field(default_factory=lambda: dict.fromkeys(FIGURES))
    verdict_reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    version: str = ""
    folder: Path | None = None
    region: str = ""
    prm_basis: str = ""


def failed_case(case_id: str, reason: str) -> CaseSummary:
    return CaseSummary(id=case_id, status=FAILED, reason=reason.encode(errors="backslashreplace").decode())


def done_case(case_id: str, folder: Path) -> CaseSummary:
    is_cycle = not (folder / RECORD).exists()
    record = json.loads((folder / (CYCLE.record if is_cycle else RECORD)).read_bytes())
    figures = FIGURES | CYCLE_FIGURES if is_cycle else FIGURES
    return CaseSummary(
        id=case_id,
        status=DONE,
        verdict=_at(record, "quality", "verdict") or "",
        figures={name: _at(record, *figure.keys) for name, figure in figures.items()},
        verdict_reasons=tuple(_at(record, "quality", "reasons") or ()),
        warnings=tuple(record["warnings"]),
        version=record["versions"]["DISCOLogic"],
        folder=folder,
        region=with_region(record)["region"],
        prm_basis=record["lung_function"].get("prm_basis", "inhale") if "lung_function" in record else "",
    )


def with_cycle_figures(case: CaseSummary) -> CaseSummary:
    return replace(case, figures={name: case.figures.get(name) for name in FIGURES | CYCLE_FIGURES})


def _at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = (record or {}).get(key)
    return record


def write_overview(cases: Sequence[CaseSummary], out: Path, workspace: Path) -> None:
    (workspace / INDEX).write_text(_page(cases, out.name), encoding="utf-8", errors="backslashreplace")
    os.replace(workspace / INDEX, out / INDEX)
    header = ["id", "status", "reason", "verdict", *FIGURES, "verdict_reasons", "warnings", "version"]
    of_cycles = [name for name in CYCLE_FIGURES if any(name in case.figures for case in cases)]
    header += ["region", "prm_basis", *of_cycles]
    rows = [
        [case.id, case.status, case.reason, case.verdict, *map(case.figures.get, FIGURES)]
        + [" ".join(case.verdict_reasons), " ".join(case.warnings), case.version, case.region, case.prm_basis]
        + [*map(case.figures.get, of_cycles)]
        for case in cases
    ]
    write_csv(workspace / SUMMARY, header, rows)
    os.replace(workspace / SUMMARY, out / SUMMARY)


# In the page's order: what needs a look comes first.
_STATES = {
    FAILED: "No result",
    legend.FAIL: "Not aligned",
    legend.REVIEW: "Review",
    "unchecked": "Not checked",
    legend.PASS: "Pass",
    "waiting": "Not run yet",
}


def _state(case: CaseSummary) -> str:
    if case.status == FAILED:
        return "waiting" if case.reason == NOT_RUN else FAILED
    return case.verdict or "unchecked"


def _link(case: CaseSummary) -> str:
    return f"{quote(case.id, safe='')}/{REPORT if case.verdict else RECORD}" if case.status == DONE else ""


def _page(cases: Sequence[CaseSummary], title: str) -> str:
    order = list(_STATES)
    ordered = sorted(cases, key=lambda case: (order.index(_state(case)), not case.warnings))
    shown = {
        name: figure
        for name, figure in (FIGURES | CYCLE_FIGURES).items()
        if figure.heading and any(case.figures.get(name) is not None for case in cases)
    }
    aligned = [case for case in cases if case.verdict != legend.FAIL]
    values = {name: [value for case in aligned if (value := case.figures.get(name)) is not None] for name in shown}
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("cohort.html").render(
        title=title,
        rows=[(case, _state(case), _link(case)) for case in ordered],
        states=_STATES,
        counts=Counter(map(_state, cases)),
        figures=shown,
        medians={name: statistics.median(found) if found else None for name, found in values.items()},
        has_mixed_bases=len({case.prm_basis for case in cases} - {""}) > 1,
        summary=SUMMARY,
        version=__version__,
    )
