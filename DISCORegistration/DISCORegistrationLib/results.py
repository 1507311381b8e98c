"""The nodes of one registration, and how they are found again."""

import json
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import slicer

from DISCOLogic.host import legend, upgrade

from . import Node, images, sequences, stored
from .provenance import changes, fingerprints

_KIND = "DISCORegistration.Result"
_PAIR, _CYCLE = "1", "cycle"

MAPS = {
    "ventilation": "ventilation",
    "densityVentilation": "density_ventilation",
    "prm": "prm",
    "anisotropy": "anisotropy",
    "doubt": "doubt",
}
"""The function maps: attribute of `ResultNodes` -> name in the result folder."""

ROLES = ("transform", "warped", "jacobian", *MAPS, "fixedKeypoints", "movingKeypoints", "figures", "regions", "report")
CYCLE_ROLES = ("midposition", "amplitude", "ventilation", "figures", "report")


class ResultNodes:
    """The outputs of a registration, by the names in `ROLES`, and its `fixedVolume` and `movingVolume`.

    An output that was not asked for, or has been deleted, is None. A hidden node ties them together in the scene.

    Args:
        record: That hidden node.
    """

    _outputs: tuple[str, ...] = ROLES
    _others: tuple[str, ...] = ("fixedVolume", "movingVolume")

    def __init__(self, record: Node) -> None:
        self.record = record

    def __getattr__(self, role: str) -> Node:
        if role not in (*self._outputs, *self._others):
            raise AttributeError(f"A result has no {role!r}. Its nodes are {', '.join(self._outputs)}.")
        return self.record.GetNodeReference(role)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._outputs, *self._others]

    @property
    def summary(self) -> dict[str, Any]:
        """The content of result.json."""
        return stored.get(self.record, "summary", {})

    @property
    def verdict(self) -> str | None:
        """One of "pass", "review" and "fail", or None if the analysis was left out."""
        return self.summary.get("quality", {}).get("verdict")

    @property
    def region(self) -> str:
        """What was registered: "chest" or "lungs"."""
        return upgrade(self.summary)["region"]

    @property
    def warnings(self) -> list[str]:
        """The run's warnings, such as of input that was repaired."""
        return self.summary.get("warnings", [])

    @property
    def changes(self) -> list[str]:
        """A sentence for each scan or mask that was edited, moved or deleted since the run. It reads every voxel."""
        fingerprints.forget()
        return changes.since(self)

    @property
    def isOutOfDate(self) -> bool:
        """Whether there are `changes`. If so, the verdict and the figures do not hold for what is in the scene."""
        return bool(self.changes)

    @property
    def title(self) -> str:
        """Whose result it is, such as "'exhale' to 'inhale'"."""
        if self.fixedVolume and self.movingVolume:
            return f"'{self.movingVolume.GetName()}' to '{self.fixedVolume.GetName()}'"
        return f"'{(self.transform or self.record).GetName()}'"

    @property
    def places(self) -> dict[str, list[float]]:
        """The RAS point in the fixed scan that a reason for the verdict is about, for each reason that has one."""
        return {reason: (images.FLIP * point).tolist() for reason, point in self._placesInLps().items()}

    def _placesInLps(self) -> dict[str, list[float]]:
        checks = self.summary.get("quality", {}).get("checks", [])
        return {check["text"]: check["place_mm"] for check in checks if check.get("place_mm")}


class CycleNodes(ResultNodes):
    """The outputs of a 4DCT's registration, by the names in `CYCLE_ROLES`. Its `summary` is that of cycle.json.

    It also has the `sequence` and its proxy `fixedVolume`, and the sequence of `transforms` and its proxy `transform`.
    """

    _outputs = CYCLE_ROLES
    _others = ("sequence", "transforms")

    @property
    def fixedVolume(self) -> Node:
        """The volume that shows the sequence's current frame."""
        return self._proxy(self.sequence)

    @property
    def transform(self) -> Node:
        """The transform from the reference to the current frame."""
        return self._proxy(self.transforms)

    @property
    def title(self) -> str:
        """Whose result it is: the name of the sequence, in quotes."""
        return f"'{(self.sequence or self.transforms or self.record).GetName()}'"

    def keepPlaces(self, folder: Path) -> None:
        """Note the places of the reasons. They are those of the phases' checks, which the scene does not keep.

        Args:
            folder: The cycle's folder.
        """
        places: dict[str, list[float]] = {}
        for phase in self.summary["phases"]:
            checks = json.loads((folder / phase["folder"] / "result.json").read_bytes())["quality"]["checks"]
            for check, reason in product(checks, self.reasons):
                isArtefact = check["name"] == "sorting" and reason.startswith("There is a sorting artefact")
                if check["place_mm"] and (reason.endswith(check["text"]) or isArtefact):
                    places.setdefault(reason, check["place_mm"])
        stored.put(self.record, "places", places)

    def _placesInLps(self) -> dict[str, list[float]]:
        return stored.get(self.record, "places", {})

    def _proxy(self, played: Node) -> Node:
        # Looked up each time: Slicer makes a new proxy node for one that was deleted.
        browser = sequences.browserOf(self.transforms) if self.transforms else None
        return browser.GetProxyNode(played) if browser and played else None

    @property
    def reasons(self) -> list[str]:
        """What the verdict rests on."""
        return [reason for reason in self.summary["quality"]["reasons"] if reason not in legend.VERDICTS.values()]

    @property
    def reference(self) -> int:
        """The number of the frame that stays in place."""
        summary = self.summary
        return summary["phases"][summary["reference"]]["given_index"]


def create(fixedVolume: Node, movingVolume: Node) -> ResultNodes:
    """Add a result with no outputs yet to the scene.

    Args:
        fixedVolume: The fixed scan's node, or None.
        movingVolume: The moving scan's node, or None.
    """
    return ResultNodes(_addRecord(_PAIR, fixedVolume=fixedVolume, movingVolume=movingVolume))


def createCycle(sequence: Node) -> CycleNodes:
    """Add a cycle's result with no outputs yet to the scene.

    Args:
        sequence: The sequence of volumes.
    """
    return CycleNodes(_addRecord(_CYCLE, sequence=sequence))


def _addRecord(kind: str, **nodes: Node) -> Node:
    watchScene()
    record = slicer.vtkMRMLScriptedModuleNode()
    record.SetName(slicer.mrmlScene.GenerateUniqueName("DISCOResult"))
    record.SetAttribute(_KIND, kind)
    slicer.mrmlScene.AddNode(record)
    for role, node in nodes.items():
        record.SetNodeReferenceID(role, node.GetID() if node else None)
    return record


def isRecord(node: Node) -> bool:
    """Tell whether a node is the hidden one of a result.

    Args:
        node: Any node.
    """
    return bool(node.GetAttribute(_KIND))


def _records(kind: str) -> list[Node]:
    records = slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode")
    return [record for record in records if record.GetAttribute(_KIND) == kind]


def inScene() -> list[ResultNodes]:
    """Every pair's result in the scene."""
    return list(map(ResultNodes, _records(_PAIR)))


def cyclesInScene() -> list[CycleNodes]:
    """Every 4DCT's result in the scene."""
    return list(map(CycleNodes, _records(_CYCLE)))


def findCycle(sequence: Node) -> CycleNodes | None:
    """Find the result for a 4DCT, or None.

    Args:
        sequence: The sequence of its volumes, or that of its transforms.
    """
    cycles = cyclesInScene()
    return next((each for each in cycles if sequence and sequence in (each.sequence, each.transforms)), None)


def find(fixedVolume: Node, movingVolume: Node) -> ResultNodes | None:
    """Find the result for a pair of scans, or None.

    Args:
        fixedVolume: The fixed scan's node.
        movingVolume: The moving scan's node.
    """
    if not (fixedVolume and movingVolume):
        return None
    return next((r for r in inScene() if r.fixedVolume is fixedVolume and r.movingVolume is movingVolume), None)


@cache
def watchScene() -> None:
    """From now on, make the results of each scene that is loaded ready for use."""
    _onImport()
    # Late, so that the sequences have filled their proxy nodes.
    slicer.mrmlScene.AddObserver(slicer.mrmlScene.EndImportEvent, _onImport, -50.0)


def _onImport(*_: object) -> None:
    _makeTrilinear()
    for result in (*inScene(), *cyclesInScene()):
        changes.adoptIfUnknown(result)


def _makeTrilinear() -> None:
    """Make a grid transform trilinear.

    Slicer reads every grid transform back as cubic, but the figures hold for the trilinear field.
    """
    kind = "vtkOrientedGridTransform"
    grids = [result.transform.GetTransformFromParentAs(kind, False) for result in inScene() if result.transform]
    for cycle in cyclesInScene():
        count = cycle.transforms.GetNumberOfDataNodes() if cycle.transforms else 0
        nodes = [cycle.transform, *(cycle.transforms.GetNthDataNode(frame) for frame in range(count))]
        grids += [node.GetTransformToParentAs(kind, False) for node in nodes if node]
    for grid in filter(None, grids):
        grid.SetInterpolationModeToLinear()
