"""The nodes of one registration, and how they are found again."""

from functools import cache
from typing import Any

import slicer

from DISCOLogic.parameters import with_region

from . import Node, stored

_KIND = "DISCORegistration.Result"

MAPS = {
    "ventilation": "ventilation",
    "densityVentilation": "density_ventilation",
    "prm": "prm",
    "anisotropy": "anisotropy",
    "doubt": "doubt",
}
"""The function maps: attribute of `ResultNodes` -> name in the result folder."""

ROLES = ("transform", "warped", "jacobian", *MAPS, "fixedKeypoints", "movingKeypoints", "figures", "regions", "report")


class ResultNodes:
    """The outputs of a registration, by the names in `ROLES`, and its `fixedVolume` and `movingVolume`.

    An output that was not asked for, or has been deleted, is None. A hidden node ties them together in the scene.

    Args:
        record: That hidden node.
    """

    def __init__(self, record: Node) -> None:
        self.record = record

    def __getattr__(self, role: str) -> Node:
        if role not in (*ROLES, "fixedVolume", "movingVolume"):
            raise AttributeError(f"A result has no {role!r}. Its nodes are {', '.join(ROLES)}.")
        return self.record.GetNodeReference(role)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *ROLES, "fixedVolume", "movingVolume"]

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
        return with_region(self.summary)["region"]

    @property
    def warnings(self) -> list[str]:
        """The run's warnings, such as of input that was repaired."""
        return self.summary.get("warnings", [])


def create(fixedVolume: Node, movingVolume: Node) -> ResultNodes:
    """Add a result with no outputs yet to the scene.

    Args:
        fixedVolume: The fixed scan's node, or None.
        movingVolume: The moving scan's node, or None.
    """
    keepTransformsTrilinear()
    record = slicer.vtkMRMLScriptedModuleNode()
    record.SetName(slicer.mrmlScene.GenerateUniqueName("DISCOResult"))
    record.SetAttribute(_KIND, "1")
    slicer.mrmlScene.AddNode(record)
    for role, node in (("fixedVolume", fixedVolume), ("movingVolume", movingVolume)):
        record.SetNodeReferenceID(role, node.GetID() if node else None)
    return ResultNodes(record)


def inScene() -> list[ResultNodes]:
    """Every result in the scene."""
    records = slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode")
    return [ResultNodes(record) for record in records if record.GetAttribute(_KIND)]


def find(fixedVolume: Node, movingVolume: Node) -> ResultNodes | None:
    """The result for a pair of scans, or None.

    Args:
        fixedVolume: The fixed scan's node.
        movingVolume: The moving scan's node.
    """
    if not (fixedVolume and movingVolume):
        return None
    return next((r for r in inScene() if r.fixedVolume is fixedVolume and r.movingVolume is movingVolume), None)


@cache
def keepTransformsTrilinear() -> None:
    """Slicer reads every grid transform back as cubic, but the figures hold for the trilinear field."""
    _makeTrilinear()
    slicer.mrmlScene.AddObserver(slicer.mrmlScene.EndImportEvent, _makeTrilinear)


def _makeTrilinear(*_: object) -> None:
    for result in inScene():
        grid = result.transform and result.transform.GetTransformFromParentAs("vtkOrientedGridTransform", False)
        if grid:
            grid.SetInterpolationModeToLinear()
