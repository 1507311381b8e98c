"""Names a result's nodes after its scans. A name that the user has changed is left alone."""

import re
from itertools import count

import slicer

from DISCOLogic.host import legend

from .. import stored
from ..results import MAPS, CycleNodes, ResultNodes
from . import hierarchy

CONTENTS = {
    "transform": "Transform",
    "transforms": "Breath",
    "warped": "Warped scan",
    "jacobian": "Jacobian",
    "midposition": "Mid-position scan",
    "amplitude": "Amplitude",
    **{role: legend.MAPS[name].title for role, name in MAPS.items()},
    "fixedKeypoints": "Fixed keypoints",
    "movingKeypoints": "Moving keypoints",
    "figures": "Figures",
    "regions": "Regions",
    "report": "Report",
}


def provisional(role: str) -> str:
    """Give what a new node is called until `give` names it. The first release left it at that."""
    return f"DIS-CO {CONTENTS[role]}"


def marked(name: str, result: ResultNodes) -> str:
    return f"FAILED {name}" if result.verdict == legend.FAIL else name


def give(result: ResultNodes, roles: list[str], folder: int, fallback: str) -> None:
    """Name a result's nodes after its scans. `fallback` stands for scans that are not in the scene."""
    earlier = stored.get(result.record, "names", {})
    given = {"title": _unlikeOthers(_ofScans(result) or fallback, result)}
    for role in roles:
        node = getattr(result, role)
        content = "transforms" if role == "transform" and isinstance(result, CycleNodes) else role
        given[role] = marked(f"{CONTENTS[content]}: {given['title']}", result)
        isProvisional = re.sub(r"(_\d+)+$", "", node.GetName()) == provisional(content)
        if isProvisional or node.GetName() == earlier.get(role):
            node.SetName(given[role])
    given["folder"] = f"DIS-CO{' FAILED' * (result.verdict == legend.FAIL)}: {given['title']}"
    name = hierarchy.tree().GetItemName(folder)
    if name in ("DIS-CO", earlier.get("folder")) or (not earlier and re.match("DIS-CO( FAILED)?: ", name)):
        hierarchy.tree().SetItemName(folder, given["folder"])
    stored.put(result.record, "names", given)


def _ofScans(result: ResultNodes) -> str:
    scans = [result.sequence] if isinstance(result, CycleNodes) else [result.movingVolume, result.fixedVolume]
    return " to ".join(scan.GetName() for scan in scans) if all(scans) else ""


def _unlikeOthers(wanted: str, result: ResultNodes) -> str:
    """Make a name differ from those of other results. Two patients' scans often have the same names."""
    records = slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode")
    others = [each for each in records if each is not result.record and each.GetAttribute("DISCORegistration.Result")]
    taken = {stored.get(each, "names", {}).get("title") for each in others}
    candidates = (wanted if number == 1 else f"{wanted} ({number})" for number in count(1))
    return next(candidate for candidate in candidates if candidate not in taken)
