"""Parses and writes lists of points: Slicer's markups, elastix's point files, and plain tables."""

import csv
import io
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...runtime.notices import note, warn
from ...runtime.privacy import quoted
from ..tables import inert
from .tables import parse_point_table

# Slicer takes the format's version from this name, and fetches nothing.
_MARKUPS_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.3.json#"
)
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"
_COMMENTED_POINT = re.compile(r"(?m)^((?:[-+.\deE]+ +){3})# ?(.*)$")
_FCSV_SYSTEMS = {"0": "ras", "ras": "ras", "1": "lps", "lps": "lps"}


class StatedPoints(NamedTuple):
    """`convention` is what the file says of itself. A markups file is `certain`; others yield to the user's word."""

    points: np.ndarray
    convention: str | None = None
    certain: bool = False
    names: Sequence[str] = ()


def parse_points(text: str, described: str, *, extension: str = "") -> StatedPoints:
    if text.lstrip().startswith("{") or extension == ".json":
        return _parse_markups(text, described)
    if "OutputPoint" in text:
        note("point_convention", f"The OutputPoint column of {described}, which transformix wrote, was used.")
        text = re.sub(r"(?m)^.*; OutputPoint = \[([^\]\n]*)\].*$", r"\1", text)
        return StatedPoints(parse_point_table(text, described).points, "lps", certain=True)
    if extension == ".fcsv" or re.search(r"(?i)#\s*Markups fiducial file", text[:1000]):
        return _parse_fcsv(text, described)
    points, stated, preamble, names = parse_point_table(_COMMENTED_POINT.sub(r"\1", text), described)
    if len(comments := _COMMENTED_POINT.findall(text)) == len(points):
        names = [comment for _, comment in comments]
    lines = [line.lower() for line in preamble if not line.startswith(("#", "//", "%"))]
    elastix = re.fullmatch(r"(?:(index|point) )?(\d{1,9})", " ".join(lines[-2:]))
    if elastix and int(elastix[2]) != len(points) and (elastix[1] or len(lines) == 1):
        raise InputError(
            f"The header of {described} announces {elastix[2]} points, but {len(points)} follow. Mend the count, or "
            "copy the file again."
        )
    if elastix and elastix[1]:
        return StatedPoints(points, "voxel" if elastix[1] == "index" else "lps", names=names)
    if stated == "ras":
        note("point_convention", f"The heading of {described} says that its points are in RAS.")
    return StatedPoints(points, stated, names=names)


def _parse_markups(text: str, described: str) -> StatedPoints:
    try:
        lists = [markup for markup in json.loads(text)["markups"] if markup.get("controlPoints")]
        if len(lists) != 1:
            raise InputError(f"There are {len(lists)} lists of points in {described}. Save exactly one in it.")
        (markup,) = lists
        for number, point in enumerate(markup["controlPoints"], 1):
            if point.get("positionStatus", "defined") != "defined" or "position" not in point:
                raise InputError(f"Point {number} of {described} has not been placed. Place it, or remove it.")
        points = np.array([point["position"] for point in markup["controlPoints"]], dtype=float)
        names = [str(point.get("label", "")) for point in markup["controlPoints"]]
        units = markup.get("coordinateUnits", "mm")
        scale = {"mm": 1.0, "um": 0.001}[units if isinstance(units, str) else units[0]]
        system = {"LPS": "lps", "RAS": "ras"}[markup.get("coordinateSystem", "LPS").strip().upper()]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"Line {error.lineno} of {described} is not valid JSON. Save it again from Slicer.") from None
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise InputError(
            f"Cannot read {described}: it is not a Slicer markups file with positions in LPS or RAS millimetres. "
            "Save it again from Slicer."
        ) from None
    return StatedPoints(points * scale, system, certain=True, names=names if any(names) else ())


def _parse_fcsv(text: str, described: str) -> StatedPoints:
    text = re.sub(r"(?im)^(\W*?)#\s*columns\s*=\s*", r"\1", text)
    points, _, _, names = parse_point_table(text, described, ragged=True)  # Slicer 5 adds unnamed columns
    system = re.search(r"(?i)#\s*CoordinateSystem\s*=\s*(\w*)", text)
    if not system:
        warn(
            "point_convention_guessed",
            f"No coordinate system is stated in {described}; Slicer's default for such files is RAS.",
        )
        return StatedPoints(points, "ras", names=names)
    if system[1].lower() not in _FCSV_SYSTEMS:
        raise InputError(f"The coordinate system of {described} is {quoted(system[1])}. Save it in LPS or RAS.")
    return StatedPoints(points, _FCSV_SYSTEMS[system[1].lower()], certain=True, names=names)


def format_points(path: Path, points: np.ndarray, label: str, names: Sequence[str] = ()) -> str:
    """Give the text of a file of LPS points, in the format that the path's extension names.

    Markups with no `names` are numbered after `label`. A .txt file has each name as a comment, which NumPy skips.
    """
    extension = path.suffix.lower()
    labels = names or [f"{label}-{number}" for number in range(1, len(points) + 1)]
    if extension == ".json":
        return _format_markups(points, labels)
    rows = [[f"{value:.6f}" for value in point] for point in points]
    if extension == ".txt":
        comments = [" ".join([" #", *name.split()]) for name in names] or [""] * len(rows)
        return "".join(f"{' '.join(row)}{comment}\n" for row, comment in zip(rows, comments, strict=True))
    if extension == ".csv":
        named = [[*row, inert(name)] for row, name in zip(rows, names, strict=False)]
        return _csv([["x", "y", "z", "label"], *named] if names else [["x", "y", "z"], *rows])
    if extension == ".fcsv":
        header = f"# Markups fiducial file version = 5.0\n# CoordinateSystem = LPS\n# columns = {_FCSV_COLUMNS}\n"
        return header + _csv([[n + 1, *row, 0, 0, 0, 1, 1, 1, 0, labels[n], "", ""] for n, row in enumerate(rows)])
    raise InputError(f"Cannot write points to {quoted(path)}. End its name with .txt, .csv, .fcsv or .mrk.json.")


def _csv(rows: Sequence[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _format_markups(points: np.ndarray, labels: Sequence[str]) -> str:
    control_points = [
        {"id": str(number), "label": labels[number - 1], "position": position, "positionStatus": "defined"}
        for number, position in enumerate(points.round(6).tolist(), 1)
    ]
    markup = {
        "type": "Fiducial",
        "coordinateSystem": "LPS",
        "coordinateUnits": "mm",
        "controlPoints": control_points,
        "display": {"pointLabelsVisibility": len(points) <= 100},
    }
    return json.dumps({"@schema": _MARKUPS_SCHEMA, "markups": [markup]}) + "\n"
