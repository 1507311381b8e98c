"""A node that is to be propagated or exported: which scan it belongs to, and what is known of a dose."""

import slicer

from DISCOLogic import InputError
from DISCOLogic.host import legend

from .. import BREATH, SIDES, Node, inputs
from ..results import MAPS, ResultNodes
from . import hierarchy

SEGMENTATION, VOLUME, LABEL_MAP, POINTS = (
    f"vtkMRML{name}Node" for name in ("Segmentation", "ScalarVolume", "LabelMapVolume", "MarkupsFiducial")
)
CARRIED_TO, VERDICT, WARNINGS = (f"DISCORegistration.{name}" for name in ("CarriedTo", "CarriedVerdict", "Warnings"))

# SlicerRT marks a dose's node, and keeps its plan with the hierarchy's item, and its unit with the study.
DOSE_UNIT, DOSE_SCALING = "DicomRtImport.DoseUnitName", "DicomRtImport.DoseUnitValue"
PLAN = "DICOM.ReferencedInstanceUIDs"
_IS_DOSE = "DicomRtImport.DoseVolume"


def other(side: str) -> str:
    return SIDES[1 - SIDES.index(side)]


def check(node: Node, classes: tuple[str, ...], wanted: str) -> None:
    if not any(isinstance(node, getattr(slicer, name)) for name in classes) or node.GetScene() is None:
        raise InputError(f"Choose {wanted} of the scene.")
    if node.IsA(VOLUME):
        inputs.checkVoxels(node, "volume")


def isMap(node: Node, result: ResultNodes) -> bool:
    return any(node is getattr(result, role) for role in ("jacobian", *MAPS))


def sideOf(node: Node, result: ResultNodes) -> str | None:
    """Give the scan that a node is known to lie on."""
    scans = {side: getattr(result, f"{side}Volume") for side in SIDES}
    parent, transform = node.GetParentTransformNode(), result.transform
    if parent and transform and (parent is transform or parent.IsTransformNodeMyParent(transform)):
        return "moving"
    if node is result.warped or isMap(node, result):
        return "fixed"
    for side, scan in scans.items():
        if node is getattr(result, f"{side}Keypoints") or (scan and scan in (node, node.GetNodeReference(CARRIED_TO))):
            return side
    return None


def likelySideOf(node: Node, result: ResultNodes) -> str | None:
    """Also by the volume whose grid a segmentation took, or by a study that only one of the scans is in."""
    drawnOn = node.IsA(SEGMENTATION) and node.GetNodeReference(node.GetReferenceImageGeometryReferenceRole())
    if side := sideOf(node, result) or (drawnOn and sideOf(drawnOn, result)):
        return side
    studies = [hierarchy.ancestor(getattr(result, f"{side}Volume"), "Study") for side in SIDES]
    own = hierarchy.ancestor(node, "Study")
    return SIDES[studies.index(own)] if all(studies) and studies.count(own) == 1 else None


def checkSide(node: Node, result: ResultNodes, side: str) -> list[str]:
    """Refuse a node that lies on the other scan, and return warnings if it may."""
    name, own, opposite = f"'{node.GetName()}'", BREATH[side], BREATH[other(side)]
    if sideOf(node, result) == other(side):
        raise InputError(f"{name} belongs to the {opposite} scan, and not to the {own}. Check which scan is meant.")
    if node.GetAttribute(VERDICT) == legend.FAIL and result.verdict != legend.FAIL:
        raise InputError(f"{name} was carried by a registration that failed. Carry its original again.")
    warnings = []
    if likelySideOf(node, result) == other(side):
        warnings.append(f"{name} seems to belong to the {opposite} scan, but was taken as of the {own}. Check this.")
    patients = {hierarchy.ancestor(each, "Patient") for each in (node, getattr(result, f"{side}Volume"))}
    if len(patients - {0}) > 1:
        warnings.append(f"{name} belongs to another patient than the {own} scan.")
    return warnings


def isDose(node: Node) -> bool:
    return bool(node.GetAttribute(_IS_DOSE))


def ofDose(node: Node, attribute: str) -> str:
    """Read what is known of a dose from the node's item in the hierarchy, or else from its study."""
    tree = hierarchy.tree()
    items = (tree.GetItemByDataNode(node), hierarchy.ancestor(node, "Study"))
    return next(filter(None, (tree.GetItemAttribute(item, attribute) for item in items if item)), "")
