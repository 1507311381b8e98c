"""Turns a result in the scene back into a result folder, for the worker to read."""

from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from DISCOLogic import InputError
from DISCOLogic.host import format_points, layout, legend, match_notices, storable_report

from .. import SIDES, appearance, images
from ..images import Volume
from ..results import MAPS, CycleNodes, ResultNodes
from . import kept, privacy

IMAGES = {"warped": layout.WARPED, **{role: layout.MAPS[name] for role, name in MAPS.items()}}
"""The files that come from volume nodes, by role. The Jacobian is computed again: its node has only the lungs."""

_OUTLINE_MM = 2.5
_UNCHECKED = (
    "This result passed, but was then kept in a scene of the first release, which cannot tell whether the transform "
    "or the maps have been edited since. Register the scans again for a verdict that holds."
)
_ONE_LABEL = f"{layout.MASKS['fixed']} was made from the maps, and has the label 1 for all of the lungs."


def checkCurrent(nodes: ResultNodes) -> None:
    if not isinstance(nodes, ResultNodes):
        raise InputError("That is no result. Give what `register`, `loadResult` or `cycleResult` returned.")
    if nodes.record.GetScene() is None:
        raise InputError("This result is no longer in the scene. Register the scans again, or load its folder.")
    if nodes.isOutOfDate:
        raise InputError(f"This result is out of date. {' '.join(nodes.changes)} Undo that, or register again.")


def checkPair(nodes: ResultNodes) -> None:
    if isinstance(nodes, CycleNodes):
        raise InputError("A cycle cannot be exported from the scene. Keep its folder, and use the `disco` command.")
    checkCurrent(nodes)


def writeForWorker(nodes: ResultNodes, folder: Path, role: str | None = None) -> None:
    """Write what propagation and export need: the record, the field, the masks, and the image of one role."""
    _writeCore(nodes, folder)
    layout.write_record(folder, _record(nodes))
    if not kept.exists(nodes) and (lungs := _lungsOfMaps(nodes)):
        images.write(folder / layout.MASKS["fixed"], lungs)
        images.write(folder / layout.MASKS["moving"], _outlineInMoving(lungs, nodes))
    if role in IMAGES:
        if getattr(nodes, role) is None:
            raise InputError(f"This result has no {role}. Register the scans again with that output.")
        if not _writeImage(nodes, role, folder):
            raise InputError(f"'{getattr(nodes, role).GetName()}' was edited after the registration. Register again.")


def writeWhole(nodes: ResultNodes, folder: Path) -> list[str]:
    """Write all that the scene still has, but for the Jacobian. Returns sentences on what is lacking."""
    _writeCore(nodes, folder)
    record, notes = _record(nodes), []
    if not kept.exists(nodes):
        notes += _writeWhatOldScenesHave(nodes, folder, record)
    # Without a mask, nothing could say where a map holds.
    roles = IMAGES if (folder / layout.MASKS["fixed"]).exists() else ["warped"]
    edited = [role for role in roles if getattr(nodes, role) and not _writeImage(nodes, role, folder)]
    if nodes.report and record.get("quality", {}).get("verdict") == nodes.verdict:
        if not kept.unedited(nodes, "report", nodes.report.GetText() or ""):
            edited.append("report")
        else:
            (folder / layout.REPORT).write_bytes(storable_report(nodes.report.GetText(), nodes.summary).encode())
    if "lung_function" in record:
        layout.write_tables(folder, record["lung_function"])
    if (folder / layout.MAPS["prm"]).exists():
        layout.write_colour_table(folder)
    layout.write_record(folder, record)
    notes += [
        f"'{getattr(nodes, role).GetName()}' was edited after the registration, and is left out." for role in edited
    ]
    return notes + _lacking(folder)


def _writeCore(nodes: ResultNodes, folder: Path) -> None:
    displacement = field(nodes)
    folder.mkdir()
    images.write(folder / layout.DISPLACEMENT, displacement)
    for name, content in kept.files(nodes).items():
        (folder / name).write_bytes(content)


def _record(nodes: ResultNodes) -> dict[str, Any]:
    summary = nodes.summary
    record = summary | {"inputs": privacy.withoutTemporaryPaths(summary["inputs"]), "warnings": kept.warnings(nodes)}
    return record | {"notices": match_notices(record)} if "notices" in record else record


def field(nodes: ResultNodes) -> Volume:
    """Give the displacements in LPS. The verdict holds for these alone, so any other transform is refused."""
    transform = nodes.transform and nodes.transform.GetTransformFromParentAs("vtkOrientedGridTransform", False)
    grid = transform and transform.GetDisplacementGrid()
    if not grid or transform.GetInverseFlag():
        raise InputError("The result's transform was deleted, inverted or combined with another. Register again.")
    ijkToRas = slicer.util.arrayFromVTKMatrix(transform.GetGridDirectionMatrix() or vtk.vtkMatrix4x4())
    ijkToRas[:3, :3], ijkToRas[:3, 3] = ijkToRas[:3, :3] * grid.GetSpacing(), grid.GetOrigin()
    vectors = numpy_support.vtk_to_numpy(grid.GetPointData().GetScalars()).reshape(*grid.GetDimensions()[::-1], 3)
    volume = Volume(vectors.astype(np.float32) * images.FLIP.astype(np.float32), ijkToRas)
    isScaled = (transform.GetDisplacementScale(), transform.GetDisplacementShift()) != (1, 0)
    if isScaled or not kept.unedited(nodes, "transform", volume):
        raise InputError(
            f"The transform '{nodes.transform.GetName()}' was edited after the registration. Register again."
        )
    return volume


def _writeImage(nodes: ResultNodes, role: str, folder: Path) -> bool:
    """False, with nothing written, if its node was edited."""
    node = getattr(nodes, role)
    if not (image := node.GetImageData() and kept.unedited(nodes, role, images.ofNode(node))):
        return False
    images.write(folder / IMAGES[role], image if role == "warped" else kept.restored(nodes, role, image))
    return True


def _writeWhatOldScenesHave(nodes: ResultNodes, folder: Path, record: dict[str, Any]) -> list[str]:
    """Write what a scene without masks or checksums has. `record` is changed to say so."""
    notes = []
    if nodes.verdict == legend.PASS:
        record["quality"] |= {"verdict": legend.REVIEW, "reasons": [_UNCHECKED]}
        notes.append(f"The folder's verdict is review. {_UNCHECKED}")
    if lungs := _lungsOfMaps(nodes):
        images.write(folder / layout.MASKS["fixed"], lungs)
        record["warnings"].append(_ONE_LABEL)
        notes.append(_ONE_LABEL)
    lists = [getattr(nodes, f"{side}Keypoints") for side in SIDES]
    if all(each and each.GetNumberOfControlPoints() == record["keypoints"]["count"] for each in lists):
        for side, markups in zip(SIDES, lists, strict=True):
            points = slicer.util.arrayFromMarkupsControlPoints(markups).reshape(-1, 3) * images.FLIP
            path = folder / layout.KEYPOINTS[side]
            path.write_text(format_points(path, points, "P"), encoding="utf-8")
    return notes


def _lungsOfMaps(nodes: ResultNodes) -> Volume | None:
    for role in ("jacobian", "ventilation"):
        if (node := getattr(nodes, role)) and node.GetImageData():
            shown = images.ofNode(node)
            return shown._replace(array=(shown.array != appearance.outsideValue(role)).view(np.uint8))
    return None


def _outlineInMoving(lungs: Volume, nodes: ResultNodes) -> Volume:
    """Enough to tell what lies outside the lungs. It is never on the scan's grid, so none takes it for the mask."""
    i, j, k = np.maximum(_OUTLINE_MM // lungs.spacing, 2).astype(int)
    coarse = Volume(np.ascontiguousarray(lungs.array[::k, ::j, ::i]), lungs.ijkToRas @ np.diag([i, j, k, 1]))
    return images.placed(coarse, nodes.transform.GetTransformFromParent(), labels=True)


def _lacking(folder: Path) -> list[str]:
    expected = [*layout.MASKS.values(), *layout.KEYPOINTS.values(), *IMAGES.values(), *layout.TABLES.values()]
    names = [name for name in (*expected, layout.REPORT) if not (folder / name).exists()]
    names += [layout.JACOBIAN] * (layout.MASKS["fixed"] in names)
    advice = "For all files, register again with every output."
    return [f"The folder lacks {', '.join(names)}. {advice}"] if names else []
