"""The report and the tables, each as a file of its own."""

from collections.abc import Callable
from pathlib import Path

from DISCOLogic import InputError
from DISCOLogic.host import atomic, storable_report, write_csv

from .. import tables
from ..results import ResultNodes
from . import kept

TABLES = {"regions": tables.regions, "figures": tables.figures}


def available(result: ResultNodes) -> list[str]:
    present = {"report": result.report is not None, "regions": "lung_function" in result.summary, "figures": True}
    return [name for name, isThere in present.items() if isThere]


def saveReport(result: ResultNodes, path: Path, overwrite: bool) -> None:
    if result.report is None:
        raise InputError("This result has no report. Register the scans again with that output.")
    page = result.report.GetText() or ""
    if not kept.unedited(result, "report", page):
        raise InputError(f"The report '{result.report.GetName()}' was edited after the registration. Register again.")
    content = storable_report(page, result.summary).encode()
    _write(path, (".html", ".htm"), overwrite, lambda file: file.write_bytes(content))


def saveTable(result: ResultNodes, name: str, path: Path, overwrite: bool) -> None:
    """Save a table from the summary, which unlike a table node cannot be edited."""
    choices = [each for each in available(result) if each in TABLES]
    if name not in choices:
        raise InputError(f"This result has no table {name!r}. Choose among {', '.join(choices)}.")
    titles, rows = TABLES[name](result.summary)
    if name == "figures":
        rows = [[title, _number(value), unit] for title, value, unit in rows]
    else:  # Away from the panel, nothing else would tell that these figures are of a registration that failed.
        titles, rows = [*titles, "Verdict"], [[*row, result.verdict] for row in rows]
    _write(path, (".csv",), overwrite, lambda file: write_csv(file, titles, rows))


def _number(text: str) -> float | str:
    """Turn a cell into a number if it is one. As text, a negative number would be guarded like a formula."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def _write(path: Path, endings: tuple[str, ...], overwrite: bool, write: Callable[[Path], object]) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"{path} is no name for this file. Let it end in {endings[0]}.")
    try:
        with atomic.new_file(path, overwrite=overwrite) as file:
            write(file)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from error
