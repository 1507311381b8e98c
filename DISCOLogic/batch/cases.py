"""The table of cases. A fault in one row stays with that row; a fault that leaves the cohort in doubt is refused."""

import difflib
import os
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..io.tables import Record, read_records
from . import ids

_REQUIRED = ("id", "fixed", "moving")
# Both kinds of column are named as the arguments of `register` are.
_FILES = ("fixed", "moving", "fixed_mask", "moving_mask", "fixed_landmarks", "moving_landmarks")
_OPTIONS = ("fixed_series", "moving_series", "mask_labels", "fixed_labels", "moving_labels", "landmark_convention")
_COLUMN_OF = {column.replace("_", ""): column for column in ("id", *_FILES, *_OPTIONS)}


@dataclass(frozen=True)
class Case:
    id: str
    line: int
    files: dict[str, Path]
    options: dict[str, str]
    fault: str = ""


def read_cases(table: Path, warnings: list[str]) -> list[Case]:
    optional = (*_FILES, *_OPTIONS)
    records = read_records(table, name="table of cases", required=_REQUIRED, optional=optional, warnings=warnings)
    if not records:
        raise InputError(f"{table} has no case under its header. Add a row for each pair of scans.")
    warnings += _misspelt_columns(list(records[0].cells), table)
    cases = [_case(record, table) for record in records]
    first_with: dict[str, Case] = {}
    for case in cases:
        first = first_with.setdefault(ids.comparable(case.id), case)
        if case.id and first is not case:
            alike = "" if first.id == case.id else f", which some file systems take for {case.id!r}"
            raise InputError(
                f"Lines {first.line} and {case.line} of {table} have the duplicate id {first.id!r}{alike}. "
                "Give each case an id of its own."
            )
    return cases


def _known(heading: str) -> str | None:
    return _COLUMN_OF.get(heading.replace("_", ""))


def _misspelt_columns(headings: list[str], table: Path) -> list[str]:
    """Other columns are the study's own, but a misspelt one would quietly cost every case its masks."""
    absent = set(_COLUMN_OF.values()) - set(map(_known, headings))
    return [
        f"The column {heading!r} of {table} is ignored. If you meant {meant!r}, rename it."
        for heading in headings
        if not _known(heading)
        for meant in difflib.get_close_matches(heading, absent, 1, cutoff=0.78)
    ]


def _case(record: Record, table: Path) -> Case:
    cells = {column: text for heading, text in record.cells.items() if text and (column := _known(heading))}
    if any("\n" in text for text in cells.values()):
        raise InputError(f"Line {record.line} of {table} has a cell that runs over several lines. Close its quote.")
    case_id, faults = cells.get("id", ""), [record.fault]
    faults += [ids.fault_of(case_id)]
    faults += [f"The column {name!r} is empty. Give the scan's path." for name in _REQUIRED[1:] if name not in cells]
    fault = next(filter(None, faults), "")
    if fault and not fault.startswith("Line"):
        fault = f"Line {record.line} of the table: {fault}"
    files = {name: _path(cells[name], table.parent.resolve()) for name in _FILES if name in cells}
    return Case(case_id, record.line, files, {name: cells[name] for name in _OPTIONS if name in cells}, fault)


def _path(text: str, folder: Path) -> Path:
    """A table may have been written on Windows, or name files that macOS stored with their accents apart."""
    text = text.strip('"')  # as Windows' "Copy as path" leaves them
    spellings = [text, text.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[-1]) for form in ("NFC", "NFD")]
    paths = [folder / os.path.expanduser(spelling) for spelling in dict.fromkeys(spellings)]
    return next(filter(os.path.exists, paths), paths[0])
