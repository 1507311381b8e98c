"""Brings a result folder into the scene. Every file is read before any node is touched, so none is left half-made."""

import json
from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk

from DISCOLogic import InputError
from DISCOLogic.host import is_lobe

from . import SIDES, Node, appearance, images, lungs, results, stored, tables
from .images import Volume
from .results import CYCLE_ROLES, MAPS, ROLES, CycleNodes, ResultNodes
from .sharing import hierarchy, names
from .sharing.kept import Kept

OUTPUTS = {
    "warped": "Warped exhale scan",
    "jacobian": "Jacobian map",
    "keypoints": "Keypoints",
    "analysis": "Verdict, regions and report",
    "maps": "Function and doubt maps",
}
"""What may be left out. The transform and the table of figures always come."""

_FORMAT_VERSION = 1
_VOLUME = "vtkMRMLScalarVolumeNode"
_CLASSES = {
    "transform": "vtkMRMLGridTransformNode",
    "prm": "vtkMRMLLabelMapVolumeNode",
    "fixedKeypoints": "vtkMRMLMarkupsFiducialNode",
    "movingKeypoints": "vtkMRMLMarkupsFiducialNode",
    "figures": "vtkMRMLTableNode",
    "regions": "vtkMRMLTableNode",
    "report": "vtkMRMLTextNode",
}
"""Of the outputs that are not scalar volumes."""


def readSummary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / "result.json").read_text(encoding="utf-8"))
        newer = summary["format_version"] > _FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} holds no readable result.json. Choose a folder that `disco register` has written."
        ) from error
    if newer:
        raise InputError(f"{folder} was written by a newer DIS-CO. Update the extension to load it.")
    return summary


def readContents(folder: Path, summary: dict[str, Any], outputs: Collection[str]) -> dict[str, Any]:
    """Read what goes into each node, by role, and under "kept" what else is needed to write the folder again."""
    contents: dict[str, Any] = {"transform": images.read(folder / "displacement.nrrd")}
    contents["figures"] = tables.figures(summary)
    if "warped" in outputs and (folder / "warped.nrrd").exists():
        contents["warped"] = images.read(folder / "warped.nrrd")
    maps = ({"jacobian": "jacobian"} if "jacobian" in outputs else {}) | (MAPS if "maps" in outputs else {})
    kept = contents["kept"] = Kept(folder, readSummary(folder))
    readMask = cache(lambda name: images.read(folder / name))
    for role, name in maps.items():
        if (folder / f"{name}.nrrd").exists():
            coversBody = role == "doubt" and summary.get("region") == "chest"
            shown = readMask("chest_parts.nrrd" if coversBody else "fixed_mask.nrrd")
            volume = images.read(folder / f"{name}.nrrd")
            inFile = volume.array.copy() if role in MAPS else None
            contents[role] = masked(volume, shown, appearance.outsideValue(role))
            if inFile is not None:
                kept.noteHidden(role, inFile, contents[role].array)
    for side in SIDES:
        if summary["inputs"].get(f"{side}_mask", {}).get("lobes") and (folder / f"{side}_mask.nrrd").exists():
            contents[f"{side}Lobes"] = readMask(f"{side}_mask.nrrd")
    keypoints = {f"{side}Keypoints": folder / f"keypoints_{side}.mrk.json" for side in SIDES}
    if "keypoints" in outputs and any(path.exists() for path in keypoints.values()):
        contents |= {role: _readMarkups(path) for role, path in keypoints.items()}
    if "analysis" in outputs and "lung_function" in summary:
        contents["regions"] = tables.regions(summary)
    if "analysis" in outputs and (folder / "report.html").exists():
        contents["report"] = (folder / "report.html").read_text(encoding="utf-8")
    return contents


def masked(volume: Volume, mask: Volume, outside: float) -> Volume:
    if mask.array.shape != volume.array.shape or not np.allclose(mask.ijkToRas, volume.ijkToRas, atol=1e-3):
        mask = images.resampled(mask, volume.ijkToRas, volume.array.shape, nearest=True)
    if volume.array.dtype.kind == "f":
        volume.array[np.isnan(volume.array)] = appearance.UNKNOWN
    volume.array[mask.array == 0] = outside
    return volume


def _readMarkups(path: Path) -> np.ndarray:
    try:
        markup = json.loads(path.read_text(encoding="utf-8"))["markups"][0]
        points = np.reshape([point["position"] for point in markup.get("controlPoints", [])], (-1, 3))
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged. Run the registration again.") from error
    return points if markup.get("coordinateSystem") == "RAS" else points * images.FLIP


def addScan(scan: Volume, name: str) -> Node:
    node = slicer.mrmlScene.AddNewNodeByClass(_VOLUME, slicer.mrmlScene.GenerateUniqueName(name))
    images.fill(node, scan)
    node.CreateDefaultDisplayNodes()
    appearance.setWindow(node, *appearance.LUNG_WINDOW)
    return node


def findScan(source: dict[str, Any]) -> Node:
    """Find the node for a scan that result.json describes: from the scene, or loaded from its file, or None."""
    path = Path(source.get("path") or "")
    if not path.is_file():
        return None
    for node in slicer.util.getNodesByClass(_VOLUME):
        file = node.GetStorageNode() and node.GetStorageNode().GetFileName()
        if file and Path(file).resolve() == path.resolve() and _liesAt(node, source):
            return node
    try:
        node = slicer.util.loadVolume(str(path), {"show": False})
    except RuntimeError:
        return None
    if _liesAt(node, source):
        return node
    slicer.mrmlScene.RemoveNode(node)
    return None


def _liesAt(node: Node, source: dict[str, Any]) -> bool:
    """Tell whether a scan lies where its record says.

    It does not if its file has changed, or its geometry was repaired.
    """
    volume = images.ofNode(node)
    axes = images.FLIP[:, None] * np.reshape(source["direction"], (3, 3)) * source["spacing_mm"]
    expected = np.column_stack([axes, images.FLIP * source["origin_mm"]])
    return list(volume.array.shape[::-1]) == source["size"] and np.allclose(volume.ijkToRas[:3], expected, atol=1e-2)


def show(summary: dict[str, Any], contents: dict[str, Any], fixed: Node, moving: Node, title: str) -> ResultNodes:
    """Fill the nodes of this pair's earlier result, or else new ones. Earlier outputs that this run lacks go."""
    result = results.find(fixed, moving) or results.create(fixed, moving)
    lobes = {side: contents.pop(f"{side}Lobes", None) for side in SIDES}
    fill(result, summary, contents, title)
    _replaceLobes(result, lobes)
    # SlicerRT finds the scans through these when it exports the transform as DICOM.
    transform = result.transform
    transform.SetNodeReferenceID(transform.GetFixedNodeReferenceRole(), fixed.GetID() if fixed else None)
    transform.SetNodeReferenceID(transform.GetMovingNodeReferenceRole(), moving.GetID() if moving else None)
    return result


def _replaceLobes(result: ResultNodes, masks: dict[str, Volume | None]) -> None:
    """Add the lobes that the run found, hidden. Those of an earlier run go, unless they may be this run's mask."""
    for side, mask in masks.items():
        role, scan = f"{side}Lobes", getattr(result, f"{side}Volume")
        earlier = result.record.GetNodeReference(role)
        result.record.SetNodeReferenceID(role, None)
        isAutomatic = result.summary["inputs"].get(f"{side}_mask", {}).get("automatic")
        # The engine seeks no lobes in a mask that has them.
        if earlier and (isAutomatic or (mask and all(is_lobe(part.name) for part in lungs.parts(earlier)))):
            slicer.mrmlScene.RemoveNode(earlier)
        if mask and scan:
            node = lungs.addSegmentation(mask, scan, lobes=True)
            node.SetDisplayVisibility(False)
            result.record.SetNodeReferenceID(role, node.GetID())
            hierarchy.put(node, hierarchy.ancestor(scan, "Study") or hierarchy.tree().GetSceneItemID())


def fill(result: ResultNodes, summary: dict[str, Any], contents: dict[str, Any], title: str) -> None:
    """Put the contents into the result's nodes. `title` names the nodes if the scans are not in the scene."""
    isCycle = isinstance(result, CycleNodes)
    stored.put(result.record, "summary", summary)
    filled = ["transforms", "transform"] if isCycle else []
    for role in CYCLE_ROLES if isCycle else ROLES:
        node = getattr(result, role)
        if role not in contents:
            if node:
                slicer.mrmlScene.RemoveNode(node)
            continue
        isNew = node is None
        if isNew:
            node = slicer.mrmlScene.AddNewNodeByClass(_CLASSES.get(role, _VOLUME), names.provisional(role))
            result.record.SetNodeReferenceID(role, node.GetID())
        _filler(node)(node, contents[role])
        if node.IsA("vtkMRMLTransformableNode"):
            node.SetAndObserveTransformNodeID(None)
        appearance.dress(role, node, result, isNew=isNew)
        filled.append(role)
    folder = hierarchy.arrange([getattr(result, role) for role in filled], result.fixedVolume)
    names.give(result, filled, folder, title)
    contents["kept"].store(result, contents)


def _filler(node: Node) -> Callable[[Node, Any], None]:
    fillers: dict[str, Callable[[Node, Any], None]] = {
        "vtkMRMLTransformNode": _fillTransform,
        "vtkMRMLVolumeNode": images.fill,
        "vtkMRMLMarkupsNode": slicer.util.updateMarkupsControlPointsFromArray,
        "vtkMRMLTableNode": tables.fill,
        "vtkMRMLTextNode": _fillText,
    }
    return next(filler for nodeClass, filler in fillers.items() if node.IsA(nodeClass))


def _fillTransform(node: Node, field: Volume) -> None:
    node.SetAndObserveTransformFromParent(gridTransform(field, np.float64))


def gridTransform(field: Volume, precision: type) -> Any:
    """Make the map that a field of LPS displacements stands for, in RAS."""
    grid = vtk.vtkImageData()
    grid.DeepCopy(images.imageData(field.array * images.FLIP.astype(precision)))
    grid.SetOrigin(field.ijkToRas[:3, 3])
    grid.SetSpacing(field.spacing)
    direction = np.eye(4)
    direction[:3, :3] = field.direction
    transform = slicer.vtkOrientedGridTransform()
    transform.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(direction))
    transform.SetDisplacementGridData(grid)
    transform.SetInterpolationModeToLinear()
    return transform


def _fillText(node: Node, text: str) -> None:
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
    node.SetText(text)
