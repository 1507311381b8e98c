"""Text tables as spreadsheets save them, and CSV files that are safe to open in one.

Importing it needs the standard library alone, as the Slicer module writes tables too.
"""

import csv
import io
import itertools
import numbers
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..runtime.notices import warn
from ..runtime.privacy import quoted

MAX_TEXT_BYTES = 64 * 2**20
SEPARATORS = ("\t", ";", "|", ",")
BLANKS = " "  # as a separator: any run of spaces and tabs

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")


class Row(NamedTuple):
    line: int
    cells: list[str]


class NamedRow(NamedTuple):
    line: int
    cells: dict[str, str]
    fault: str = ""  # why the cells cannot be trusted, if so


def read_text(path: str | os.PathLike[str], described: str) -> str:
    """Read a file in Unicode or in Windows-1252 as text with plain line ends."""
    from bs4 import UnicodeDammit

    try:
        with open(path, "rb") as file:
            content = file.read(MAX_TEXT_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"Cannot find {described}. Check the path.") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error
        raise InputError(f"Cannot open {described}: {cause}. Give a readable text file.") from None
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"Cannot read {described}: it is larger than {MAX_TEXT_BYTES >> 20} MB. Give a shorter table.")
    if content.startswith(_WORKBOOK_MARKS):
        raise InputError(f"Cannot read {described}: it is a workbook or an archive, not text. Save it as CSV.")
    decoded = UnicodeDammit(content, user_encodings=["utf-8", "windows-1252", "latin-1"])
    text = (decoded.unicode_markup or "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"Cannot read {described}: it is not a text file. Save it as CSV in UTF-8.")
    if decoded.original_encoding in ("windows-1252", "latin-1"):
        warn("not_unicode", f"The text of {described} is not Unicode, and was read as Windows-1252. Check any names.")
    return re.sub(r"\r+\n|\r", "\n", re.sub("[\ufeff\u200b]", "", text))


def split_rows(text: str, separator: str) -> list[Row]:
    """Split text into the rows that hold anything, with each cell trimmed.

    Text that this separator cannot split gives none.
    """
    if separator == BLANKS:
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            trimmed = [cell.strip() for cell in cells]
            if any(trimmed):
                rows.append(Row(line, trimmed))
            line = reader.line_num + 1
    except csv.Error:
        return []
    return rows


def read_records(
    path: str | os.PathLike[str],
    *,
    name: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    instead: Sequence[str] = (),
) -> list[NamedRow]:
    """Read the rows under the first one that names every `required` column. Keys are in snake_case; cells stay text.

    Failing such a row, the columns of `instead` will do, if there are any. Columns that are neither required nor
    `optional` may have any names, even equal ones.
    """
    described = f"the {name} {quoted(path)}"
    text = read_text(path, described)
    missing = list(required)
    headers = [required, instead] if instead else [required]
    for header, separator in itertools.product(headers, SEPARATORS):
        rows = split_rows(text, separator)
        for position, row in enumerate(rows):
            columns = _column_names(row)
            absent = [column for column in header if column not in columns]
            if not absent:
                _check_quotes(text, separator, rows, described)
                keys = _keys(row, [*header, *optional], described)
                return _records(columns, keys, rows[position + 1 :], described)
            if header is required:
                missing = min(missing, absent, key=len)
    raise InputError(
        f"Cannot read {described}: it has no column named {' or '.join(missing)}. "
        f"Give it a header row with {', or with '.join(map(', '.join, headers))}."
    )


def _check_quotes(text: str, separator: str, rows: list[Row], described: str) -> None:
    """Refuse a quote that is never closed, which would swallow every row after it."""
    if split_rows(f"{text}\nend", separator)[-1:] != [Row(text.count("\n") + 2, ["end"])]:
        raise InputError(f"Line {rows[-1].line} of {described} opens a quote that is never closed. Close it.")


def _column_names(row: Row) -> list[str]:
    return [re.sub(r"[\W_]+", "_", cell.casefold()).strip("_") for cell in row.cells]


def _keys(header: Row, known: list[str], described: str) -> list[str]:
    """Name the columns. One such as "Fixed (%)", which only resembles a known column beside it, gets no name."""
    keys = _column_names(header)
    for name in known:
        alike = [place for place, key in enumerate(keys) if key.replace("_", "") == name.replace("_", "")]
        plain = [place for place in alike if re.fullmatch(r"[\w\s-]+", header.cells[place])]
        if len(alike) > 1 and len(plain) != 1:
            raise InputError(f"Cannot read {described}: two columns are named {name}. Rename one.")
        for place in set(alike) - set(plain or alike):
            keys[place] = ""
    return keys


def _records(columns: list[str], keys: list[str], rows: list[Row], described: str) -> list[NamedRow]:
    records = []
    for row in rows:
        if _column_names(row) == columns:
            continue
        fault = ""
        if any(row.cells[len(columns) :]):
            fault = (
                f"Line {row.line} of {described} has more cells than the header. "
                "Put quotes around any cell that holds the separator."
            )
        cells = zip(keys, row.cells + [""] * len(columns), strict=False)
        records.append(NamedRow(row.line, {column: cell for column, cell in cells if column}, fault))
    return records


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV in which no text can act as a formula. None and NaN become empty cells."""
    text = io.StringIO()
    csv.writer(text).writerows([inert(cell) for cell in row] for row in (header, *rows))
    content = text.getvalue()
    # Excel takes a file for UTF-8 only if it has the mark, which plain ASCII can spare other readers.
    Path(path).write_bytes(content.encode("utf-8" if content.isascii() else "utf-8-sig", errors="replace"))


def inert(cell: object) -> object:
    """Give a cell in the form that no spreadsheet takes for a formula."""
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, numbers.Real):
        return cell
    # A spreadsheet whose separator is the semicolon starts a new cell after one, whatever the quotes.
    text = re.sub(r"(?<=[;\t\r\n])(?=[ \"]*[=+\-@])", "'", str(cell))
    return f"'{text}" if _FORMULA_START.match(text) else text
