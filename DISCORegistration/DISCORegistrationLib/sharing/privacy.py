"""Keeps the scene's names out of a result folder: nodes are often named after their patient."""

import re
from pathlib import PureWindowsPath
from typing import Any

import slicer

_QUOTED = re.compile(r"(?<!\w)'.*?'(?!\w)", re.DOTALL)
_LEFT_OUT = "'…'"


def withoutNames(sentence: str) -> str:
    """Messages put names in quotes. A name may itself hold quotes, so those that are known go first."""
    names = {node.GetName() or "" for node in slicer.util.getNodesByClass("vtkMRMLStorableNode")}
    for name in sorted(names, key=len, reverse=True):
        sentence = sentence.replace(f"'{name}'", _LEFT_OUT)
    return _QUOTED.sub(_LEFT_OUT, sentence)


def withoutTemporaryFolder(record: dict[str, Any]) -> list[str]:
    """The record's warnings, with the bare names of the files that the module wrote for the worker."""
    warnings = record.get("warnings", [])
    for side in ("fixed", "moving"):
        if _isTemporary(entry := record.get("inputs", {}).get(side, {})):
            folder = entry["path"].removesuffix(PureWindowsPath(entry["path"]).name)
            warnings = [sentence.replace(folder, "") for sentence in warnings]
    return warnings


def withoutTemporaryPaths(inputs: dict[str, Any]) -> dict[str, Any]:
    """What came from the scene has no path, like an image that was given in memory."""
    return {role: entry | {"path": None} if _isTemporary(entry) else entry for role, entry in inputs.items()}


def _isTemporary(entry: dict[str, Any]) -> bool:
    path = PureWindowsPath(entry.get("path") or "")  # which reads either kind of slash
    return path.parent.name.startswith("DISCO-") and path.name.startswith(("fixed-", "moving-"))
