"""Colours, windows and legends of the results."""

from collections.abc import Sequence

import numpy as np
import slicer

from DISCOLogic.host import legend

from . import Node
from .results import MAPS, CycleNodes, ResultNodes

LAYERS = {"jacobian": "Jacobian", **{role: legend.MAPS[name].title for role, name in MAPS.items()}}
LAYERS["amplitude"] = "Amplitude"
LUNG_WINDOW = (-1000.0, 400.0)

_COLOURS = "DISCORegistration.Colours"
_RAMPS = {
    # Orange and blue add up to white, so tissue that coincides is grey.
    "orange": ((0, 0, 0), (1, 0.5, 0)),
    "blue": ((0, 0, 0), (0, 0.5, 1)),
    "diverging": ((0.02, 0.19, 0.5), (0.25, 0.55, 0.85), (0.97, 0.97, 0.97), (0.9, 0.4, 0.3), (0.5, 0, 0.1)),
    "rising": ((0.25, 0.02, 0.35), (0.2, 0.35, 0.6), (0.1, 0.6, 0.55), (0.4, 0.8, 0.35), (1, 0.92, 0.15)),
    "alarm": ((0.1, 0.1, 0.3), (0.85, 0.15, 0.15), (1, 0.95, 0.3)),
}
_LEGEND_TITLES = {"densityVentilation": "Ventilation (HU)", "anisotropy": "Anisotropy", "prm": "Response"}
_LEGEND_TITLES["amplitude"] = "Amplitude (mm)"
_SCANS = ("warped", "midposition")


UNKNOWN = -1 - 2**-16
"""What a map holds for NaN, which Slicer would paint. It is hidden like the outside, but exported as unknown."""


def outsideValue(role: str) -> float:
    """Give what a map holds where it is not shown: a value that it cannot take elsewhere."""
    return 0 if role in ("jacobian", "prm", "amplitude") else -1


def dress(role: str, node: Node, result: ResultNodes, *, isNew: bool) -> None:
    """Set an output's display. A reused node keeps the user's changes, but for the ranges that follow the data."""
    if isNew and (role in LAYERS or role in _SCANS or role.endswith("Keypoints")):
        node.CreateDefaultDisplayNodes()
        if role in _SCANS:
            setWindow(node, *LUNG_WINDOW)
        elif role in LAYERS:
            _dressMap(role, node)
        else:
            dressPoints(node, _RAMPS["orange" if role == "fixedKeypoints" else "blue"][-1])
    if role == "jacobian":
        figures = result.summary["jacobian"]
        reach = max(np.ceil(10 * max(abs(figures["q1"] - 1), abs(figures["q99"] - 1))) / 10, 0.2)
        setWindow(node, 1 - reach, 1 + reach)
    elif role == "amplitude":
        setWindow(node, 0, max(np.ceil(result.summary["lung_amplitude_mm"]["p95"]), 1))
    elif role == "ventilation" and isinstance(result, CycleNodes):
        setWindow(node, 0, max(np.ceil(20 * result.summary["ventilation"]) / 10, 0.1))


def setWindow(volume: Node, low: float, high: float) -> None:
    volume.GetDisplayNode().SetAutoWindowLevel(False)
    volume.GetDisplayNode().SetWindowLevelMinMax(low, high)


def dressPoints(node: Node, colour: Sequence[float]) -> None:
    node.SetLocked(True)
    display = node.GetDisplayNode()
    display.SetPointLabelsVisibility(False)
    display.SetPropertiesLabelVisibility(False)
    display.SetSelectedColor(*colour)
    display.SetGlyphScale(0.6)
    display.SetVisibility2D(False)


def _dressMap(role: str, node: Node) -> None:
    display = node.GetDisplayNode()
    palette = {"jacobian": "diverging", "doubt": "alarm", "prm": "response"}.get(role, "rising")
    display.SetAndObserveColorNodeID(colourTable(palette).GetID())
    if role != "prm":
        if role in MAPS:
            setWindow(node, *legend.MAPS[MAPS[role]].range)
        display.SetInterpolate(False)  # Else the value outside the lungs would tint their edge.
        display.SetThreshold(outsideValue(role) + 1e-4, 1e6)
        display.SetApplyThreshold(True)
    scale = slicer.modules.colors.logic().AddDefaultColorLegendDisplayNode(node)
    scale.SetTitleText(_LEGEND_TITLES.get(role, LAYERS[role]))
    scale.GetLabelTextProperty().SetFontFamilyToArial()
    scale.SetUseColorNamesForLabels(role == "prm")
    scale.SetLabelFormat("%s" if role == "prm" else "%.2f")
    if role == "prm":
        scale.SetSize(0.3, 0.35)
    else:
        scale.SetSize(0.09, 0.45)
        scale.SetNumberOfLabels(5)


def isOwnColourTable(table: Node) -> bool:
    return bool(table.GetAttribute(_COLOURS))


def colourTable(name: str) -> Node:
    for table in slicer.util.getNodesByClass("vtkMRMLColorTableNode"):
        if table.GetAttribute(_COLOURS) == name:
            return table
    entries: list[tuple]
    if name == "response":
        entries = [("None", 0.0, 0.0, 0.0, 0.0)]
        entries += [
            (kind.name.removeprefix("Functional ").capitalize(), *np.divide(kind.rgb, 255), 1.0)
            for kind in legend.PRM_CLASSES
        ]
    else:
        stops = np.array(_RAMPS[name])
        channels = [np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(stops)), stop) for stop in stops.T]
        entries = [(str(index), *colour, 1.0) for index, colour in enumerate(zip(*channels, strict=True))]
    table = slicer.vtkMRMLColorTableNode()
    table.SetName(f"DIS-CO {name}")
    table.SetAttribute(_COLOURS, name)
    table.SetTypeToUser()
    table.SetHideFromEditors(False)  # Slicer saves no hidden colour table with the scene.
    table.SetNumberOfColors(len(entries))
    table.GetLookupTable().SetTableRange(0, len(entries) - 1)
    for index, entry in enumerate(entries):
        table.SetColor(index, *entry)
    return slicer.mrmlScene.AddNode(table)
