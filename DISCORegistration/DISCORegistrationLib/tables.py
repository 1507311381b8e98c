"""The tables of a result, from its summary."""

import math
from typing import Any, NamedTuple

import vtk

from DISCOLogic.host import legend

from . import Node

_FIGURES = (
    ("landmarks", "before_mm", "Landmark error before", "mm"),
    ("landmarks", "mean_mm", "Landmark error, mean", "mm"),
    ("landmarks", "sd_mm", "Landmark error, SD", "mm"),
    ("landmarks", "p95_mm", "Landmark error, 95th percentile", "mm"),
    ("landmarks", "max_mm", "Landmark error, maximum", "mm"),
    ("jacobian", "mean", "Jacobian mean", ""),
    ("jacobian", "sd", "Jacobian SD", ""),
    ("jacobian", "min", "Jacobian minimum", ""),
    ("jacobian", "q1", "Jacobian 1st percentile", ""),
    ("jacobian", "q99", "Jacobian 99th percentile", ""),
    ("jacobian", "max", "Jacobian maximum", ""),
    ("jacobian", "folded_percent", "Folded lung", "%"),
    ("masks", "dice", "Dice of the lungs", ""),
    ("masks", "hausdorff_mm", "Hausdorff distance of the lungs", "mm"),
    ("fissures", "mean_mm", "Fissure distance, mean", "mm"),
    ("quality", "doubtful_percent", "Doubtful lung", "%"),
    ("lung_amplitude_mm", "mean", "Lung amplitude, mean", "mm"),
    ("lung_amplitude_mm", "p95", "Lung amplitude, 95th percentile", "mm"),
    ("target_amplitude_mm", "total", "Target amplitude", "mm"),
    ("target_amplitude_mm", "head_foot", "Target amplitude, head to foot", "mm"),
    ("target_amplitude_mm", "front_back", "Target amplitude, front to back", "mm"),
    ("target_amplitude_mm", "left_right", "Target amplitude, left to right", "mm"),
    ("keypoints", "count", "Keypoints", ""),
    ("timings", "total", "Time", "s"),
)


class Table(NamedTuple):
    titles: list[str]
    rows: list[list[Any]]


def figures(summary: dict[str, Any]) -> Table:
    rows = [["Verdict", summary.get("quality", {}).get("verdict", "not checked"), ""]]
    if "tidal_ml" in summary:
        rows += [
            ["Tidal volume", f"{summary['tidal_ml']:.0f}", "ml"],
            ["Ventilation", f"{summary['ventilation']:.3f}", ""],
        ]
        summary = summary | {"target_amplitude_mm": (summary["target"] or {}).get("amplitude_mm")}
    for section, key, title, unit in _FIGURES:
        value = (summary.get(section) or {}).get(key)
        if value is not None:
            rows.append([title, str(value) if isinstance(value, int) else f"{value:.3f}", unit])
    return Table(["Figure", "Value", "Unit"], rows)


def regions(summary: dict[str, Any]) -> Table:
    """Make a row for each label of the mask, each lung, and the whole."""
    function = summary["lung_function"]
    names = {row["name"].lower() for row in function["regions"]}
    rows = [*function["regions"], *(row for row in function["lungs"] if row["name"].lower() not in names)]
    columns = {key: column for key, column in legend.COLUMNS.items() if key != "label"}
    return Table(
        [f"{column.title} ({column.unit})" if column.unit else column.title for column in columns.values()],
        [[row.get(key) for key in columns] for row in (*rows, function["total"])],
    )


def fill(node: Node, table: Table) -> None:
    content = vtk.vtkTable()
    for title, cells in zip(table.titles, zip(*table.rows, strict=True), strict=True):
        isText = isinstance(cells[0], str)
        column = vtk.vtkStringArray() if isText else vtk.vtkDoubleArray()
        column.SetName(title)
        for cell in cells:
            column.InsertNextValue(_asText(cell) if isText else math.nan if cell is None else cell)
        content.AddColumn(column)
    node.SetAndObserveTable(content)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)


def _asText(cell: str) -> str:
    """Guard a cell's text.

    Slicer saves and copies tables as they are, and a spreadsheet would run a segment's name as a formula.
    """
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
