"""Notes where the scans of a run in the scene were loaded from, since the worker sees only their temporary copies."""

from pathlib import Path

from DISCOLogic.host import input_index, may_be_dicom

from .. import SIDES
from ..results import ResultNodes
from ..sharing import dicom_export


def remember(nodes: ResultNodes) -> None:
    """Let this user's later exports and loads of the result find the scans. They check what they find."""
    summary = nodes.summary
    for side in SIDES:
        origin = dicom_export.scanFolder(nodes, side) or _stored(nodes, side)
        summary["inputs"][side]["path"] = origin and str(origin)
    input_index.remember(summary)


def _stored(nodes: ResultNodes, side: str) -> Path | None:
    storage = getattr(nodes, f"{side}Volume").GetStorageNode()
    file = Path(storage and storage.GetFileName() or "")
    if not file.is_file():
        return None
    return file.absolute().parent if may_be_dicom(file) else file.absolute()
