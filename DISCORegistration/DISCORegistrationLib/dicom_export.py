"""The options by which `disco export` and `disco apply` write DICOM from what is in the scene."""

import os
from pathlib import Path

import slicer

from DISCOLogic import InputError
from DISCOLogic.results.kinds import DOSE, LABELS

from . import SIDES, Node, images
from .results import MAPS, ResultNodes
from .sharing import sources
from .sharing.segments import Segments, labelHeader
from .sharing.sources import LABEL_MAP, SEGMENTATION, VOLUME

SERIES = {"jacobian": "jacobian", **MAPS, "warped": "warped"}
"""What can be an image series: attribute of `ResultNodes` -> name in the result folder."""

CLASSES = (SEGMENTATION, VOLUME, LABEL_MAP)


def writeNode(nodes: ResultNodes, node: Node, on: str, folder: Path) -> tuple[Path, list[str]]:
    """Structures or a dose as a file, and the options that go with it."""
    if sources.isMap(node, nodes) or node in (nodes.fixedVolume, nodes.movingVolume, nodes.warped):
        raise InputError(f"'{node.GetName()}' is a scan or a map. Choose a segmentation, a label map or a dose.")
    isDose = node.IsA(VOLUME) and not node.IsA(LABEL_MAP)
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
        options += ["--relative"] * (sources.ofDose(node, sources.DOSE_UNIT).upper() == "RELATIVE")
    return path, options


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
