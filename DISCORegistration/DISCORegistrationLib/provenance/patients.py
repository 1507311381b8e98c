"""Whether the chosen nodes are of one patient, as far as the subject hierarchy knows."""

from .. import Node
from ..sharing import hierarchy


def header(volume: Node) -> dict[str, str]:
    """Stand in for the scan's patient ID in its file, so that the engine can tell two patients apart."""
    patient = hierarchy.ancestor(volume, "Patient")
    return {"0010|0020": str(patient)} if patient else {}


def mixed(nodes: dict[str, Node]) -> list[str]:
    """Give a warning if the nodes are of several patients. It calls each node by its key, and so names no patient."""
    known = [(title, patient) for title, node in nodes.items() if (patient := hierarchy.ancestor(node, "Patient"))]
    other = next((title for title, patient in known if patient != known[0][1]), None)
    if other is None:
        return []
    return [f"The {known[0][0]} and the {other} belong to different patients in the Data module. Check the choice."]
