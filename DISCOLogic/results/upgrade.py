"""Brings what an earlier release stored to today's form.

Imports only the standard library, as the Slicer module uses it too.
"""

import html
import re
from collections.abc import Mapping
from typing import Any

from ..analysis.common import legend
from ..parameters import CHEST, LUNGS, Parameters
from ..runtime.notices import WARNING
from ..runtime.privacy import path_entries, storable

_BEFORE_THEY_EXISTED = {
    "region": LUNGS,
    "near_radius_mm": 0,
    "mass_weight": 0,
    "jacobian_curvature_weight": 0,
    "even_sampling": False,
}
"""The values that stand for what a release did without these parameters. For all others, the default does."""

_NAMES_IN_REPORTS = {
    r"<small>(fixed|moving): [^<]*": r"<small>the \1 scan",
    r'(<th scope="row">(?:Fixed|Moving) scan</th><td>)[^<]*': r"\1",
    r'(<th scope="row">Mask</th><td>)(?!automatic<)[^<]*': r"\1given",
}


def upgrade(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Give the content of a `result.json`, a `cycle.json` or a cohort's `batch.json` as it would be written today.

    The outcome is for use, and not for storing: a folder that is saved again keeps the record that it had.
    """
    if "settings" in stored:
        return _upgrade_case(stored)
    record = {"label": None, "region": LUNGS, "two_patient_ids": False, "warnings": [], **stored}
    record["parameters"] = _complete(stored.get("parameters", {}))
    record["notices"] = match_notices(record)
    if "phases" in record:
        record["phases"] = [{"given_index": index, **phase} for index, phase in enumerate(record["phases"])]
    if "lung_function" in record:
        record["lung_function"] = _upgrade_lung_function(record["lung_function"])
    return record


def match_notices(record: Mapping[str, Any]) -> list[dict[str, str]]:
    """Give a notice for each of a record's warnings. A sentence that was stored without one counts as a warning."""
    known = {notice["text"]: notice for notice in record.get("notices", ())}
    return [known.get(text, {"code": "other", "severity": WARNING, "text": text}) for text in record["warnings"]]


def storable_report(page: str, record: Mapping[str, Any]) -> str:
    """Take the names of files out of a report, where earlier releases showed them. One with none stays as it is."""
    paths = [each["path"] for each in path_entries(record) if each.get("path")]

    def item(found: re.Match[str]) -> str:
        sentence = html.unescape(found[0])
        kept = storable(sentence, paths)
        return found[0] if kept == sentence else html.escape(kept)

    for pattern, replacement in _NAMES_IN_REPORTS.items():
        page = re.sub(pattern, replacement, page)
    return re.sub(r"(?<=<li>)[^<]*", item, page)


def _complete(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Give exactly today's parameters."""
    stored = {**_BEFORE_THEY_EXISTED, **parameters}
    return {name: stored.get(name, default) for name, default in Parameters().to_dict().items()}


def _upgrade_case(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Complete a cohort's record. One of the lungs gains no parameter, as it is kept whatever the newer ones say."""
    parameters = {"region": LUNGS, **stored["settings"]["parameters"]}
    parameters = _complete(parameters) if parameters["region"] == CHEST else parameters
    return {"code": "", **stored, "settings": {**stored["settings"], "parameters": parameters}}


def _upgrade_lung_function(function: Mapping[str, Any]) -> dict[str, Any]:
    """Add the depth of the breath and the basis of the classes, and void the figures that do not hold."""
    total = function.get("total", {})
    depth = function.get("breath_depth_percent", total.get("volume_change_percent"))
    is_exhaled = depth is None or depth >= legend.LEAST_EXHALE_PERCENT
    void = legend.void_columns(function.get("density_valid", True), is_exhaled)
    return {"prm_basis": "inhale", **function, "breath_depth_percent": depth, "total": total | dict.fromkeys(void)}
