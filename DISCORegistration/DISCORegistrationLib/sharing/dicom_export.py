"""The options by which `disco export` and `disco apply` write DICOM from what is in the scene."""

import os
from pathlib import Path

import slicer

from DISCOLogic import InputError
from DISCOLogic.host import DOSE, DOSE_UNITS, LABELS, with_paths

from .. import SIDES, Node, images
from ..results import MAPS, ResultNodes
from . import sources
from .segments import Segments, labelHeader
from .sources import LABEL_MAP, SEGMENTATION, VOLUME

SERIES = {"jacobian": "jacobian", **MAPS, "warped": "warped"}
"""What can be an image series: attribute of `ResultNodes` -> name in the result folder."""

CLASSES = (SEGMENTATION, VOLUME, LABEL_MAP)


def writeNode(nodes: ResultNodes, node: Node, on: str, folder: Path, unit: str | None = None) -> tuple[Path, list[str]]:
    """Write structures or a dose as a file, and return it with the options that go with it."""
    if sources.isMap(node, nodes) or node in (nodes.fixedVolume, nodes.movingVolume, nodes.warped):
        raise InputError(f"'{node.GetName()}' is a scan or a map. Choose a segmentation, a label map or a dose.")
    isDose, unit = mayBeDose(node), unit or unitOf(node)
    if isDose and unit not in DOSE_UNITS:
        raise InputError(
            f"'{node.GetName()}' does not tell whether it is a dose, or in which unit. If it is one, choose its unit: "
            f"{', '.join(DOSE_UNITS)}."
        )
    path, placement = (
        folder / f"to-export{'.seg' * (not node.IsA(VOLUME))}.nrrd",
        images.placement(node, nodes.transform),
    )
    if node.IsA(SEGMENTATION):
        Segments(node, getattr(nodes, f"{on}Volume")).write(path, placement)
    else:
        header = None if isDose else labelHeader(node)
        images.write(path, images.placed(images.ofNode(node), placement, labels=not isDose), header)
    options = [f"--image={path}", f"--on={on}", f"--kind={DOSE if isDose else LABELS}"]
    options += ["--undeformed"] * (not node.GetAttribute(sources.VERDICT))
    if isDose:
        options += [f"--plan={uid}" for uid in sources.ofDose(node, sources.PLAN).split()[:1]]
        options += [f"--unit={unit}"]
    return path, options


def mayBeDose(node: Node) -> bool:
    return bool(node and node.IsA(VOLUME) and not node.IsA(LABEL_MAP))


def unitOf(node: Node) -> str | None:
    """Return the unit of a dose that SlicerRT loaded. It keeps that with the study, which has other volumes too."""
    stated = sources.ofDose(node, sources.DOSE_UNIT) if node and sources.isDose(node) else ""
    return next((unit for unit in DOSE_UNITS if unit.upper() == stated.upper()), None)


def scanFolder(nodes: ResultNodes, side: str) -> Path | None:
    """Find where a scan's DICOM files are, as far as Slicer's database or the result knows."""
    volume, database = getattr(nodes, f"{side}Volume"), getattr(slicer, "dicomDatabase", None)
    uids = (volume and volume.GetAttribute("DICOM.instanceUIDs") or "").split()
    files = [database.fileForInstance(uid) for uid in uids] if database else []
    if files and all(files):
        return Path(os.path.commonpath([Path(file).parent for file in files]))
    path = with_paths(nodes.summary)["inputs"][side].get("path")
    return Path(path) if path and os.path.isdir(path) else None


def scanOptions(nodes: ResultNodes, *given: str | Path | None) -> list[str]:
    """Give the options that say where the scans' DICOM files are.

    `given` has the folders that the user named, for the fixed and the moving scan.
    """
    folders = {side: folder or scanFolder(nodes, side) for side, folder in zip(SIDES, given, strict=True)}
    return [f"--{side}-dicom={Path(folder).absolute()}" for side, folder in folders.items() if folder]
