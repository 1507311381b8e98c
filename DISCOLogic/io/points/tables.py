"""Finds three columns of coordinates in a text table, whatever its separator, header and decimal mark."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.notices import note, warn
from ...runtime.privacy import quoted
from ..tables import BLANKS, SEPARATORS, Row, split_rows
from .headings import Axes, named_axes, words

_ROWS_TO_JUDGE = 200
_PLAIN = r"[+-]?(\d+([.,]\d+)?|\d+\.|[.,]\d+)([eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{0,2}((,\d{3})+\.\d+|(\.\d{3})+,\d+|([ '’]\d{3})+([.,]\d+)?)"
_NUMBER = re.compile(f"{_PLAIN}|{_GROUPED}", re.ASCII)
_NO_VALUE = re.compile(r"[+-]?(nan|inf|na|#?n/a|null|none)$", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average|median|sd|std|min|max):?", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("−–μ", "--u")
_MILLIMETRES_PER_UNIT = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 0.001}
_VOXEL_WORDS = {"voxel", "voxels", "vox", "index", "px", "pixel", "pixels"}
_NAME_WORDS = {"label", "name"}
_PLACED = {"defined": ("1", "1.0", "2", "true", "yes", ""), "positionstatus": ("defined", "2", "")}
_FCSV_COLUMNS, _FCSV_UNPLACED = 14, ("0", "1", "3")  # undefined, being placed, and skipped


class PointTable(NamedTuple):
    points: np.ndarray
    stated: str | None  # "lps", "ras" or "index", if the table says
    preamble: list[str]  # the lines above the first point, without separators
    names: list[str]  # of each point, or none at all


class _Header(NamedTuple):
    position: int
    columns: list[int]
    axes: Axes


def parse_point_table(text: str, described: str, *, ragged: bool = False) -> PointTable:
    """Find the points in a table. `ragged` lets rows run on past the header's last column."""
    written, text = text, unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    start = "\n".join(re.split(r"\n+", text, maxsplit=_ROWS_TO_JUDGE)[:_ROWS_TO_JUDGE])
    separator = max((*SEPARATORS, BLANKS), key=lambda separator: _score(split_rows(start, separator)))
    rows = split_rows(text, separator)
    first = _first_point(rows, described)
    header = _header(rows[:first], separator, described)
    if not header and _numbers_its_columns(rows, first, described):
        del rows[first]
    width = len(rows[first].cells)
    is_headed = header and (ragged or _lines_up(rows[header.position], rows[first], separator))
    if header and is_headed:
        first, columns, width = header.position + 1, header.columns, len(rows[header.position].cells)
    else:
        columns = _unnamed_columns([row for row in rows[first:] if _is_point(row)], described)
        if header:  # it gives the order of the axes, though not their places
            first, columns = header.position + 1, [columns[sorted(header.columns).index(n)] for n in header.columns]
        else:
            first = next((position for position in range(first) if _is_broken_point(rows[position], columns)), first)
            _note_unknown_header(rows[:first], columns, described)
    heading = rows[header.position].cells if header else None
    body = [row for row in rows[first:] if not _is_comment(row) and row.cells != heading]
    preamble = [" ".join(filter(None, row.cells)) for row in rows[:first]]
    said = {word for column in header.columns for word in words(heading[column])} if header and heading else set()
    if heading and body and all(cell.strip("()[]") in ("", "-", *_MILLIMETRES_PER_UNIT) for cell in body[0].cells):
        said.update(words(" ".join(body.pop(0).cells)))
    while len(body) > 1 and any(map(_SUMMARY.fullmatch, body[-1].cells)):
        note(
            "table_row_skipped",
            f"Line {body.pop().line} of {described} sums up the table, and was not taken for a point.",
        )
    _check_placed(heading or [], body, described)
    points = _numbers(body, columns, None if ragged else width, described)
    for unit in sorted(said & {"cm", "m", "um"})[:1]:
        note("point_convention", f"The header of {described} gives its points in {unit}; they were converted to mm.")
        points *= _MILLIMETRES_PER_UNIT[unit]
    stated = _stated(header, said, preamble)
    if header and 0 in header.axes.signs and not stated:
        warn(
            "point_convention_guessed",
            f"The header of {described} names its axes, but not the way that each counts. Unless a landmark "
            "convention is set, they were taken to grow to the left, posterior and superior.",
        )
    elif header and -1 in header.axes.signs:
        note(
            "point_convention",
            f"The header of {described} names the direction of each axis; they were converted to LPS.",
        )
        points *= header.axes.signs
    # A name keeps the dashes and symbols that were made plain for the numbers' sake.
    as_written = {(row.line, len(row.cells)): row for row in split_rows(written, separator)}
    body = [as_written.get((row.line, len(row.cells)), row) for row in body]
    return PointTable(points, stated, preamble, _names(body, columns, heading if is_headed else None))


def _names(rows: list[Row], columns: list[int], heading: list[str] | None) -> list[str]:
    """Take the column that is headed as a name, or else the first one with text, or else one of ids."""
    others = [column for column in range(max((len(row.cells) for row in rows), default=0)) if column not in columns]
    cells = {column: ["".join(row.cells[column : column + 1]) for row in rows] for column in others}
    said = {column: set(words("".join((heading or [])[column : column + 1]))) for column in others}
    chosen = [column for column in others if said[column] & _NAME_WORDS]
    chosen += [column for column in others if any(cell and not _NUMBER.fullmatch(cell) for cell in cells[column])]
    chosen += [column for column in others if (not heading or "id" in said[column]) and all(cells[column])]
    return cells[chosen[0]] if chosen and any(cells[chosen[0]]) else []


def _numbers_its_columns(rows: list[Row], first: int, described: str) -> bool:
    """Tell whether the first row of numbers is the header that a data frame gets when its columns have no names."""
    row, below = rows[first], [each for each in rows[first + 1 :] if _is_point(each)]
    follows_a_count = first > 0 and "".join(rows[first - 1].cells).isdecimal()
    numbers = [cell for cell in row.cells if cell and not cell.startswith("Unnamed")]
    if not below or follows_a_count:
        return False
    heads_an_index = not _NUMBER.fullmatch(row.cells[0]) and bool(_NUMBER.fullmatch(below[0].cells[0]))
    all_whole = not any(re.search(r"\d[.,]\d", cell) for each in below for cell in each.cells)
    if numbers == [str(count) for count in range(len(numbers))]:
        if all_whole and not heads_an_index:
            warn(
                "header_guessed",
                f"Line {row.line} of {described} counts the columns from 0, and was taken for a header.",
            )
        return True
    plain = [re.sub(r"[.,]0*([eE][+-]?0+)?$", "", cell) for cell in numbers]  # a spreadsheet may have formatted them
    if plain not in (["0", "1", "2"], ["1", "2", "3"]):
        return False
    if not heads_an_index and (plain[0] == "0" or (plain == numbers and not all_whole)):
        warn("header_guessed", f"Line {row.line} of {described} was taken for a point. If it is a header, remove it.")
    return heads_an_index


def _note_unknown_header(above: list[Row], columns: list[int], described: str) -> None:
    """Warn of a row with a word for each coordinate and no number: it may give them in another order or direction."""
    for row in reversed(above):
        cells = [cell for cell in row.cells if words(cell) and cell.strip("()[]") not in _MILLIMETRES_PER_UNIT]
        if len(cells) >= len(columns) and not _number_count(row):
            warn(
                "header_guessed",
                f"The header in line {row.line} of {described} was not understood, so the columns were taken as x, y "
                "and z, in that order. If they are not, name them x, y and z.",
            )
            return


def _check_placed(heading: list[str], rows: list[Row], described: str) -> None:
    """Refuse a point that was never placed. Slicer writes it as the origin, and says so in another column."""
    names = ["".join(words(cell)) for cell in heading]
    is_fcsv = names[_FCSV_COLUMNS - 1 : _FCSV_COLUMNS] == ["associatednodeid"]
    for number, row in enumerate(rows, 1):
        flags = [(name, cell.lower()) for name, cell in zip(names, row.cells, strict=False) if name in _PLACED]
        status = "".join(row.cells[_FCSV_COLUMNS : _FCSV_COLUMNS + 1]) if is_fcsv else ""
        if status in _FCSV_UNPLACED or any(cell not in _PLACED[name] for name, cell in flags):
            raise InputError(
                f"Point {number} of {described}, in line {row.line}, has not been placed. Place it, or remove it."
            )


def _is_comment(row: Row) -> bool:
    """Tell whether a row is a comment. A label such as #1 before three numbers is none."""
    numbered = re.fullmatch(r"#\d+", row.cells[0]) or re.fullmatch(r"#[A-Z/0]+[!?]?", row.cells[0])
    return row.cells[0].startswith(("#", "//", "%")) and not (
        numbered and (_number_count(row) >= 2 or row.cells[0] == "#N/A")
    )


def _number_count(row: Row) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row.cells)


def _is_point(row: Row) -> bool:
    return not _is_comment(row) and _number_count(row) >= 3


def _score(rows: list[Row]) -> int:
    return sum(map(_is_point, rows))


def _first_point(rows: list[Row], described: str) -> int:
    """Find the first row that is a point.

    A title may have numbers too, but it has words between them, and a header below it.
    """
    for position, row in enumerate(rows):
        if _is_point(row):
            kinds = "".join("n" if _NUMBER.fullmatch(cell) else "w" for cell in row.cells)
            below = rows[position + 1 : position + 5]
            if "nnn" in kinds or not any({"x", "y", "z"} <= set(words(" ".join(each.cells))) for each in below):
                return position
    raise InputError(f"There are no points in {described}: no line has three numbers. Give x, y and z on each.")


def _lines_up(header: Row, point: Row, separator: str) -> bool:
    """Tell whether each heading stands above its column.

    It does not where a heading has two words and blanks separate, or where R has added row names.
    """
    if separator == BLANKS:
        return len(header.cells) == len(point.cells)
    return not any(point.cells[len(header.cells) :])


def _is_broken_point(row: Row, columns: list[int]) -> bool:
    """Tell whether a line above the first good point is a damaged point rather than a title."""
    cells = [row.cells[column] for column in columns if column < len(row.cells)]
    return not _is_comment(row) and sum(bool(_NUMBER.fullmatch(cell) or _NO_VALUE.match(cell)) for cell in cells) >= 2


def _header(rows: list[Row], separator: str, described: str) -> _Header | None:
    """Find the last of `rows` that names three axes. Where blanks separate, "x (mm)" is made one cell again."""
    for position, row in reversed(list(enumerate(rows))):
        if separator == BLANKS:
            row.cells[:] = re.findall(r"[^\s#%]+(?: [(\[][^)\]]*[)\]])?", " ".join(row.cells)) or row.cells
        if not (axes := named_axes(row.cells)):
            continue
        if any(len(columns) > 1 for columns in axes.candidates):
            raise InputError(
                f"Line {row.line} of {described} names more than one set of coordinates. Give each scan's "
                "points in a file of their own."
            )
        return _Header(position, [columns[0] for columns in axes.candidates], axes)
    return None


def _unnamed_columns(rows: list[Row], described: str) -> list[int]:
    """Find three columns of numbers, after one that counts the points if there is one."""
    columns = [column for column, cell in enumerate(rows[0].cells) if _NUMBER.fullmatch(cell)]
    if len(columns) == 4:
        serials = [row.cells[columns[0]] if columns[0] < len(row.cells) else "" for row in rows]
        if all(serial.isdecimal() and len(serial) < 10 for serial in serials):
            counts = [int(serial) for serial in serials]
            if counts[0] <= 1 and counts == sorted(set(counts)):
                return columns[1:]
    if len(columns) != 3:
        raise InputError(
            f"Line {rows[0].line} of {described} has {len(columns)} numbers, and nothing says which are the "
            "coordinates. Add a header that names x, y and z; if commas mark decimals, separate with semicolons."
        )
    return columns


def _numbers(rows: list[Row], columns: list[int], width: int | None, described: str) -> np.ndarray:
    points = np.empty((len(rows), 3))
    marks: dict[str, tuple[int, str]] = {}
    for point, row in zip(points, rows, strict=True):
        if width and any(_NUMBER.fullmatch(cell) for cell in row.cells[width:]):
            raise InputError(
                f"Line {row.line} of {described} has more numbers than the table has columns. If commas both "
                "separate cells and mark decimals, save it with semicolons."
            )
        for axis, column in enumerate(columns):
            cell = row.cells[column] if column < len(row.cells) else ""
            if not _NUMBER.fullmatch(cell):
                found = f"has {quoted(cell[:30])} where a number should be" if cell else "lacks a coordinate"
                raise InputError(f"Line {row.line} of {described} {found}. Mend the line, or remove the point.")
            whole, mark, rest = re.sub("[ '’]", "", cell).rpartition("," if cell.rfind(",") > cell.rfind(".") else ".")
            marks.setdefault(mark, (row.line, cell))
            point[axis] = float(f"{re.sub('[.,]', '', whole)}.{rest}" if mark else rest)
    if "." in marks and "," in marks:
        (dot_line, dot), (comma_line, comma) = marks["."], marks[","]
        raise InputError(
            f"The decimal mark of {described} is unclear: line {dot_line} has {dot}, and line {comma_line} has "
            f"{comma}. Use one mark throughout, and no thousands separator."
        )
    return points


def _stated(header: _Header | None, header_words: set[str], preamble: list[str]) -> str | None:
    if header and header.axes.system:
        return header.axes.system
    if header_words & _VOXEL_WORDS:
        return "index"
    systems = {"lps", "ras"} & (header_words | set(words(" ".join(preamble))))
    return systems.pop() if len(systems) == 1 else None
