"""The panel's settings. They live in the module's parameter node, so they are saved with the scene."""

from typing import Any

from DISCOLogic.host import PRESETS

from .. import SIDES, Node, results, sequences, stored
from ..inputs import Scan
from ..result_import import OUTPUTS
from ..results import ResultNodes

INPUT_ROLES = tuple(side + kind for side in SIDES for kind in ("Volume", "Segmentation", "Landmarks"))
CHOSEN_ROLES = (*INPUT_ROLES, "target")

_DEFAULTS: dict[str, Any] = {
    "preset": "default",
    "label": "",
    "parameters": {},
    "outputs": list(OUTPUTS),
    "fixedSegments": None,
    "movingSegments": None,
    "lobes": False,
    "lobeModel": "",
    "view": "jacobian",
    "reference": 0,
    "targetSegment": None,
}


class Settings:
    def __init__(self, logic: Any) -> None:
        self._logic = logic

    @property
    def parameterNode(self) -> Node:
        return self._logic.getParameterNode()

    def __getitem__(self, name: str) -> Any:
        value = stored.get(self.parameterNode, name, _DEFAULTS[name])
        return _DEFAULTS[name] if name == "preset" and value not in PRESETS else value

    def __setitem__(self, name: str, value: Any) -> None:
        stored.put(self.parameterNode, name, value)

    def node(self, role: str) -> Node:
        return self.parameterNode.GetNodeReference(role)

    def setNode(self, role: str, node: Node) -> None:
        if node is self.node(role):
            return
        if role.endswith("Segmentation"):
            self[role.replace("Segmentation", "Segments")] = None
        if role.endswith("Volume") and self.node(role):
            for kind in ("Segmentation", "Landmarks"):
                self.setNode(role.replace("Volume", kind), None)
        if role == "fixedVolume" and self.node(role):
            self["label"] = ""  # It may name the patient before.
        if role == "target":
            self["targetSegment"] = None
        if role == "fixedVolume" and sequences.sequenceOf(node) is not sequences.sequenceOf(self.node(role)):
            self["reference"] = None
            self.setNode("target", None)
        self.parameterNode.SetNodeReferenceID(role, node.GetID() if node else None)

    def scan(self, side: str) -> Scan:
        volume, segmentation, landmarks = (self.node(side + kind) for kind in ("Volume", "Segmentation", "Landmarks"))
        return Scan(side, volume, segmentation, self[f"{side}Segments"], landmarks)

    def sequence(self) -> Node:
        """Give the 4DCT that Apply registers, or None. Its proxy volume and another exhale scan are a pair."""
        fixed, moving = self.node("fixedVolume"), self.node("movingVolume")
        return sequences.sequenceOf(fixed) if sequences.isSequence(fixed) or moving in (None, fixed) else None

    def arguments(self) -> dict[str, Any]:
        """Give the arguments of the logic's `register`."""
        names = ("preset", "parameters", "label", "outputs", "fixedSegments", "movingSegments")
        values = {name: self[name] for name in names}
        return values | {role: self.node(role) for role in INPUT_ROLES} | self.lobeArguments()

    def lobeArguments(self) -> dict[str, Any]:
        return {"lobes": True, "lobeModel": self["lobeModel"].strip() or None} if self["lobes"] else {}

    def result(self) -> ResultNodes | None:
        """Give the result of the chosen pair, so that a verdict never stands beside other scans than its own."""
        if sequence := self.sequence():
            cycle = results.findCycle(sequence)
            return cycle if cycle and cycle.transforms and cycle.summary else None
        fixed, moving = self.node("fixedVolume"), self.node("movingVolume")
        loaded = self.node("loadedResult") and ResultNodes(self.node("loadedResult"))
        isOwn = loaded and loaded.fixedVolume is fixed and loaded.movingVolume is moving
        result = loaded if isOwn else results.find(fixed, moving)
        return result if result and result.transform else None
