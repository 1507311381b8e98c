"""One row for each case, written as a table for analysis and as a page for a first look."""

import json
import os
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from ..analysis.common import legend
from ..io.tables import write_csv
from ..report.templating import write_page
from ..results.folder import CYCLE, RECORD, REPORT
from ..results.upgrade import upgrade
from ..runtime.privacy import path_entries, storable
from ..version import __version__
from .fingerprints import CaseRecord
from .ids import INDEX, SUMMARY

DONE, FAILED = "done", "failed"
NOT_RUN = "Not run yet: the run is still going, or was stopped."
_DEPTH = "breath_depth_percent"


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
    _DEPTH: Figure(("lung_function", _DEPTH), "Breath's depth, %", 1),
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
    """One case of a cohort, as in its row of summary.csv. `run_batch` returns a list of them.

    Attributes:
        id: The case's id in the table, which also names its folder.
        status: "done" or "failed". A case that is done may still have the verdict "fail".
        reason: Why the case failed, or empty.
        verdict: "pass", "review" or "fail". It is empty if the case failed or was not analysed.
        figures: Every column of figures by its name, with None for those that the case lacks.
        verdict_reasons: The sentences that explain the verdict.
        warnings: A sentence for each repair of the input and each guess.
        version: The version of DIS-CO that computed the case.
        folder: The folder of the result or the cycle, or None if the case failed.
        region: What was registered: "chest" or "lungs".
        prm_basis: The scan on which the response classes were counted: "exhale", or in old results "inhale".
        method: A short checksum, which is equal for cases that the same code computed with the same parameters.
    """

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
    method: str = ""
    _paths: tuple[str | Path, ...] = field(default=(), repr=False, compare=False)


def failed_case(case_id: str, reason: str, paths: Iterable[Path] = ()) -> CaseSummary:
    return CaseSummary(
        id=case_id, status=FAILED, reason=reason.encode(errors="backslashreplace").decode(), _paths=tuple(paths)
    )


def done_case(case_id: str, folder: Path) -> CaseSummary:
    is_cycle, made = not (folder / RECORD).exists(), CaseRecord.read(folder)
    record = upgrade(json.loads((folder / (CYCLE.record if is_cycle else RECORD)).read_bytes()))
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
        region=record["region"],
        prm_basis=_at(record, "lung_function", "prm_basis") or "",
        method=made.method if made else "",
        _paths=tuple(each["path"] for each in path_entries(record) if each.get("path")),
    )


def with_cycle_figures(case: CaseSummary) -> CaseSummary:
    return replace(case, figures={name: case.figures.get(name) for name in FIGURES | CYCLE_FIGURES})


def _at(record: Any, *keys: str) -> Any:
    for key in keys:
        record = (record or {}).get(key)
    return record


def _without_names(case: CaseSummary) -> CaseSummary:
    stored = partial(storable, paths=case._paths)
    reasons, warnings = (tuple(map(stored, texts)) for texts in (case.verdict_reasons, case.warnings))
    return replace(case, reason=stored(case.reason), verdict_reasons=reasons, warnings=warnings)


def write_overview(cases: Sequence[CaseSummary], out: Path, workspace: Path) -> None:
    cases = list(map(_without_names, cases))
    _write_page(workspace / INDEX, cases)
    os.replace(workspace / INDEX, out / INDEX)
    first = [name for name in FIGURES if name != _DEPTH]  # New columns go last, so that the others keep their places.
    last = [*(name for name in CYCLE_FIGURES if any(name in case.figures for case in cases)), _DEPTH]
    header = ["id", "status", "reason", "verdict", *first, "verdict_reasons", "warnings", "version"]
    header += ["region", "prm_basis", *last, "method"]
    rows = [
        [case.id, case.status, case.reason, case.verdict, *map(case.figures.get, first)]
        + [" ".join(case.verdict_reasons), " ".join(case.warnings), case.version, case.region, case.prm_basis]
        + [*map(case.figures.get, last), case.method]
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


def _medians(cases: Sequence[CaseSummary], names: Iterable[str]) -> dict[str, float | None]:
    aligned = [case for case in cases if case.verdict != legend.FAIL]
    values = {name: [value for case in aligned if (value := case.figures.get(name)) is not None] for name in names}
    return {name: statistics.median(found) if found else None for name, found in values.items()}


def _write_page(path: Path, cases: Sequence[CaseSummary]) -> None:
    order = list(_STATES)
    ordered = sorted(cases, key=lambda case: (order.index(_state(case)), not case.warnings))
    shown = {
        name: figure
        for name, figure in (FIGURES | CYCLE_FIGURES).items()
        if figure.heading and any(case.figures.get(name) is not None for case in cases)
    }
    methods = Counter(case.method for case in cases if case.status == DONE).most_common()
    write_page(
        path,
        "cohort.html",
        rows=[(case, _state(case), _link(case)) for case in ordered],
        states=_STATES,
        counts=Counter(map(_state, cases)),
        figures=shown,
        medians=[
            (method, count, _medians([case for case in cases if case.method == method], shown))
            for method, count in methods
        ],
        summary=SUMMARY,
        version=__version__,
    )
