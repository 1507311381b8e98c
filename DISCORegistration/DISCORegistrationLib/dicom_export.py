"""Hands a result in the scene to `disco export` and `disco apply`, which write the DICOM."""

import json
import os
from pathlib import Path

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from DISCOLogic import InputError

from . import SIDES, Node, appearance, images
from .images import Volume
from .results import MAPS, ResultNodes

SERIES = {**MAPS, "warped": "warped"}
"""What can be an image series: attribute of `ResultNodes` -> name in the result folder."""


def writeResult(nodes: ResultNodes, folder: Path, role: str | None = None) -> None:
    """As much of a result folder as an export needs: the record, the field, and the image of one role."""
    folder.mkdir()
    (folder / "result.json").write_text(json.dumps(nodes.summary), encoding="ascii")
    images.write(folder / "displacement.nrrd", _field(nodes.transform))
    if role is None:
        return
    if role not in SERIES:
        raise InputError(f"There is no map {role!r}. Choose among {', '.join(SERIES)}.")
    if getattr(nodes, role) is None:
        raise InputError(f"This result has no {role}. Register the scans again with that output.")
    image = images.ofNode(getattr(nodes, role))
    if role != "warped":
        values = np.where(image.array == appearance.outsideValue(role), 0, image.array)
        if values.dtype.kind == "f":
            values[values == appearance.UNKNOWN] = np.nan
        image = image._replace(array=values)
    images.write(folder / f"{SERIES[role]}.nrrd", image)


def _field(node: Node) -> Volume:
    transform = node and node.GetTransformFromParentAs("vtkOrientedGridTransform", False)
    grid = transform and transform.GetDisplacementGrid()
    if not grid or transform.GetInverseFlag():
        raise InputError("The result's transform was deleted, inverted or combined with another. Register again.")
    ijkToRas = slicer.util.arrayFromVTKMatrix(transform.GetGridDirectionMatrix() or vtk.vtkMatrix4x4())
    ijkToRas[:3, :3], ijkToRas[:3, 3] = ijkToRas[:3, :3] * grid.GetSpacing(), grid.GetOrigin()
    vectors = numpy_support.vtk_to_numpy(grid.GetPointData().GetScalars()).reshape(*grid.GetDimensions()[::-1], 3)
    return Volume(vectors.astype(np.float32) * images.FLIP.astype(np.float32), ijkToRas)


def scanFolder(nodes: ResultNodes, side: str) -> Path | None:
    """Where a scan's DICOM files are, as far as Slicer's database or the result knows."""
    volume, database = getattr(nodes, f"{side}Volume"), getattr(slicer, "dicomDatabase", None)
    uids = (volume and volume.GetAttribute("DICOM.instanceUIDs") or "").split()
    files = [database.fileForInstance(uid) for uid in uids] if database else []
    if files and all(files):
        return Path(os.path.commonpath([Path(file).parent for file in files]))
    path = nodes.summary["inputs"][side].get("path")
    return Path(path) if path and os.path.isdir(path) else None


def scanOptions(nodes: ResultNodes, *given: str | Path | None) -> list[str]:
    """`given` has the folders that the user named, for the fixed and the moving scan."""
    folders = {side: folder or scanFolder(nodes, side) for side, folder in zip(SIDES, given, strict=True)}
    return [f"--{side}-dicom={Path(folder).absolute()}" for side, folder in folders.items() if folder]
