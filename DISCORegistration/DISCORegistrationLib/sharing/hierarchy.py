"""Where a result's nodes lie in the subject hierarchy, which the Data module shows."""

from collections.abc import Iterable
from typing import Any

import slicer

from .. import Node

_MARK = "DISCORegistration"


def tree() -> Any:
    return slicer.mrmlScene.GetSubjectHierarchyNode()


def ancestor(node: Node, level: str) -> int:
    """Find the "Study" or the "Patient" that a node lies in, or 0."""
    item = tree().GetItemByDataNode(node) if node else 0
    return item and tree().GetItemAncestorAtLevel(item, level)


def put(node: Node, parent: int) -> int:
    if item := tree().GetItemByDataNode(node):
        tree().SetItemParent(item, parent)
        return item
    return tree().CreateItem(parent, node)


def arrange(nodes: list[Node], scan: Node) -> int:
    """Return the result's folder. Slicer exports a volume as DICOM only if it lies directly under a study."""
    study, top = ancestor(scan, "Study"), tree().GetSceneItemID()
    folder = _folderOf(nodes)
    if not folder:
        folder = tree().CreateFolderItem(top, "DIS-CO")
        tree().SetItemAttribute(folder, _MARK, "result")
    if study and tree().GetItemParent(folder) == top:
        tree().SetItemParent(folder, study)
    for node in nodes:
        put(node, study if study and node.IsA("vtkMRMLVolumeNode") else folder)
    return folder


def _folderOf(nodes: Iterable[Node]) -> int:
    parents = (tree().GetItemParent(item) for item in map(tree().GetItemByDataNode, nodes) if item)
    return next((parent for parent in parents if tree().HasItemAttribute(parent, _MARK)), 0)
