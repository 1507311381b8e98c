"""Keeps the scene's names out of a result folder: nodes are often named after their patient."""

from pathlib import PureWindowsPath
from typing import Any

import slicer

from DISCOLogic.host import quoted, storable


def withoutNames(sentence: str) -> str:
    """Take the scene's names out of a sentence.

    Messages put names in quotes. A name may itself hold quotes, so those that are known go first.
    """
    names = {node.GetName() or "" for node in slicer.util.getNodesByClass("vtkMRMLStorableNode")}
    for name in sorted(names, key=len, reverse=True):
        sentence = sentence.replace(f"'{name}'", quoted(name))
    return storable(sentence)


def withoutTemporaryPaths(inputs: dict[str, Any]) -> dict[str, Any]:
    """Drop the paths of temporary files.

    Scenes of earlier releases have the paths of the worker's files, where no scan is to be found.
    """
    return {role: entry | {"path": None} if _isTemporary(entry) else entry for role, entry in inputs.items()}


def _isTemporary(entry: dict[str, Any]) -> bool:
    path = PureWindowsPath(entry.get("path") or "")  # which reads either kind of slash
    return path.parent.name.startswith("DISCO-") and path.name.startswith(("fixed-", "moving-"))
