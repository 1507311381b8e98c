"""Whether the chosen nodes are of one patient, as far as the subject hierarchy knows."""

import slicer

from .. import Node


def mixed(nodes: dict[str, Node]) -> list[str]:
    """A warning, or none. It calls each node by its key, and so names no patient."""
    known = [(title, patient) for title, node in nodes.items() if (patient := _patientOf(node))]
    other = next((title for title, patient in known if patient != known[0][1]), None)
    if other is None:
        return []
    return [f"The {known[0][0]} and the {other} belong to different patients in the Data module. Check the choice."]


def _patientOf(node: Node) -> int:
    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = node and hierarchy.GetItemByDataNode(node)
    level = slicer.vtkMRMLSubjectHierarchyConstants.GetDICOMLevelPatient()
    return hierarchy.GetItemAncestorAtLevel(item, level) if item else 0
