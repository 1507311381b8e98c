"""The table of cases. A fault in one row stays with that row; a fault that leaves the cohort in doubt is refused."""

import difflib
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..io.tables import NamedRow, read_records
from ..runtime.notices import collected, warn
from ..runtime.privacy import quoted
from . import ids

_REQUIRED = ("id", "fixed", "moving")
# Both kinds of column are named as the arguments of `register` are.
_FILES = ("fixed", "moving", "fixed_mask", "moving_mask", "fixed_landmarks", "moving_landmarks")
_OPTIONS = ("fixed_series", "moving_series", "mask_labels", "fixed_labels", "moving_labels", "landmark_convention")
_OF_PAIRS = ("id", *_FILES, *_OPTIONS)
# These are named as the arguments of `register_cycle` are. In the row of a pair, they are the study's own columns.
_CYCLE_FILES = ("phases", "target")
_OF_CYCLES = (*_CYCLE_FILES, "reference", "target_labels")


@dataclass(frozen=True)
class Case:
    id: str
    line: int
    files: dict[str, Path]
    options: dict[str, str]
    fault: str = ""

    @property
    def is_cycle(self) -> bool:
        return "phases" in self.files


def read_cases(table: Path) -> list[Case]:
    records = _read_rows(table, _OF_PAIRS)
    if not records:
        raise InputError(f"{table} has no case under its header. Add a row for each pair of scans or cycle.")
    cases = _make_cases(records, table)
    columns = (*_OF_PAIRS, *_OF_CYCLES) if any(case.is_cycle for case in cases) else _OF_PAIRS
    _warn_of_misspelt_columns(list(records[0].cells), columns, table)
    _warn_of_ignored_phases(records, table)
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


def _read_rows(table: Path, columns: Sequence[str]) -> list[NamedRow]:
    return read_records(table, name="table of cases", required=_REQUIRED, optional=columns, instead=("id", "phases"))


def _known(heading: str, columns: Sequence[str]) -> str | None:
    return next((column for column in columns if column.replace("_", "") == heading.replace("_", "")), None)


def _cells(record: NamedRow, columns: Sequence[str]) -> dict[str, str]:
    return {column: text for heading, text in record.cells.items() if text and (column := _known(heading, columns))}


def _warn_of_misspelt_columns(headings: list[str], columns: Sequence[str], table: Path) -> None:
    """Warn of a column that is nearly one of ours, as it would quietly cost every case its masks, say."""
    absent = set(columns) - {_known(heading, columns) for heading in headings}
    for heading in headings:
        if not _known(heading, columns) and (meant := difflib.get_close_matches(heading, absent, 1, cutoff=0.78)):
            advice = f"If you meant {meant[0]!r}, rename it."
            warn("ignored_column", f"The column {heading!r} of {table} is ignored. {advice}")


def _warn_of_ignored_phases(records: list[NamedRow], table: Path) -> None:
    for record in records:
        text = record.cells.get("phases")
        if text and not _is_cycle(record) and os.path.exists(_path(text, table.parent.resolve())):
            warn(
                "ignored_column",
                f"Line {record.line} of {table} gives both scans and phases. Such a row is a pair, and its phases are "
                "ignored. For a cycle, leave fixed and moving empty.",
            )
            return


def _is_cycle(record: NamedRow) -> bool:
    return set(_cells(record, ("fixed", "moving", "phases"))) == {"phases"}


def _make_cases(records: list[NamedRow], table: Path) -> list[Case]:
    """Make a case of each row. A fault in the columns of cycles is the fault of the rows that use them."""
    fault = ""
    if any(map(_is_cycle, records)):
        try:
            with collected(hold=True):  # The first reading announced them.
                records = _read_rows(table, (*_OF_PAIRS, *_OF_CYCLES))
        except InputError as error:
            fault = str(error)
    return [_cycle(record, table, fault) if _is_cycle(record) else _pair(record, table) for record in records]


def _pair(record: NamedRow, table: Path) -> Case:
    cells = _cells(record, _OF_PAIRS)
    empty = [name for name in _REQUIRED[1:] if name not in cells]
    faults = [f'The column "{name}" is empty. Give the scan\'s path.' for name in empty]
    if len(empty) > 1 and "phases" in record.cells:
        faults = ['It names no scan. Give either "phases", or "fixed" and "moving".']
    return _case(record, table, cells, _FILES, faults)


def _cycle(record: NamedRow, table: Path, fault_of_columns: str) -> Case:
    cells = _cells(record, ("id", *_OF_CYCLES))
    faults = [fault_of_columns]
    faults += [f'A cycle takes no "{name}". Leave that cell empty.' for name in _cells(record, _FILES)]
    reference = cells.pop("reference", "0")
    # Programs write 5.0 for 5 in a column that has empty cells.
    if not (place := re.fullmatch(r"([0-9]{1,3})([.,]0+)?", reference)):
        faults += [
            f"The reference cannot be {quoted(reference)}. Give the phase's place in the breath, counted from 0."
        ]
    cells["reference"] = str(int(place[1])) if place else ""
    if "target" not in cells:  # a name may have been filled down the whole column
        cells.pop("target_labels", None)
    return _case(record, table, cells, _CYCLE_FILES, faults)


def _case(record: NamedRow, table: Path, cells: dict[str, str], file_columns: Sequence[str], faults: list[str]) -> Case:
    if any("\n" in text for text in cells.values()):
        raise InputError(f"Line {record.line} of {table} has a cell that runs over several lines. Close its quote.")
    case_id = cells.pop("id", "")
    fault = next(filter(None, [record.fault, ids.fault_of(case_id), *faults]), "")
    if fault and not fault.startswith("Line"):
        fault = f"Line {record.line} of the table: {fault}"
    files = {name: _path(cells.pop(name), table.parent.resolve()) for name in file_columns if name in cells}
    return Case(case_id, record.line, files, cells, fault)


def _path(text: str, folder: Path) -> Path:
    """Find a cell's file. The table may come from Windows, or macOS may have stored a name's accents apart."""
    text = text.strip('"')  # as Windows' "Copy as path" leaves them
    spellings = [text, text.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[-1]) for form in ("NFC", "NFD")]
    paths = [folder / os.path.expanduser(spelling) for spelling in dict.fromkeys(spellings)]
    return next(filter(os.path.exists, paths), paths[0])
