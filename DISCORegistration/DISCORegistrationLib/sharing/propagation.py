"""Hands a node to `disco apply`, and makes a node of the same kind from what that writes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import slicer

from DISCOLogic import InputError
from DISCOLogic.host import DOSE, KINDS, LABELS

from .. import BREATH, SIDES, Node, appearance, images
from ..results import ResultNodes
from . import hierarchy, names, sources
from .segments import Segments
from .sources import LABEL_MAP, POINTS, SEGMENTATION, VOLUME

CLASSES = (SEGMENTATION, VOLUME, LABEL_MAP, POINTS)
# They tie the original to its DICOM files, its sequence or its own propagation.
_NOT_INHERITED = ("DICOM.", "Sequences.", "DISCORegistration.")


class _Written(NamedTuple):
    file: Path
    options: list[str]
    fill: Callable[[Path, Node], list[str]]
    """Fills the new node from the propagated file, and returns warnings."""


class Propagation:
    def __init__(self, result: ResultNodes, node: Node, to: str, kind: str | None, folder: Path) -> None:
        if to not in SIDES:
            raise InputError(f'There is no scan {to!r} to carry things to. Choose "fixed" or "moving".')
        if kind not in (None, *KINDS):
            raise InputError(f"There is no kind of image {kind!r}. Choose one of {', '.join(KINDS)}.")
        sources.check(node, CLASSES, "a segmentation, a dose, a volume or a point list")
        if sources.isMap(node, result):
            raise InputError(
                f"'{node.GetName()}' has a stand-in value outside the lungs, which would blend into its edge. Save "
                "the result folder, and carry the map's file with `disco apply`."
            )
        self._result, self._node, self._to, self._verdict = result, node, to, result.verdict
        self._target = getattr(result, f"{to}Volume")
        self._name = names.marked(
            f"{node.GetName()} on {self._target.GetName() if self._target else BREATH[to]}", result
        )
        self._warnings = sources.checkSide(node, result, sources.other(to))
        placement = images.placement(node, result.transform)
        if node.IsA(SEGMENTATION):
            segments = Segments(node, getattr(result, f"{sources.other(to)}Volume"))
            self._written = _Written(folder / "to-carry.seg.nrrd", [f"--kind={LABELS}"], segments.addPropagated)
            segments.write(self._written.file, placement)
        elif node.IsA(POINTS):
            self._written = _writePoints(node, placement, folder)
        else:
            self._written = _writeVolume(node, placement, kind, folder)
        self.source = self._written.file
        self._output = folder / self.source.name.replace("to-carry", "carried")
        self.arguments = [self.source, f"--to={to}", *self._written.options, "-o", self._output]

    def addNode(self, warn: Callable[[list[str]], list[str]]) -> Node:
        """Add the propagated node to the scene. `warn` adds to the engine's warnings, and returns them all."""
        scene, original = slicer.mrmlScene, self._node
        node = getattr(slicer, original.GetClassName())()
        warnings = warn([*self._warnings, *self._written.fill(self._output, node)])
        for name in original.GetAttributeNames() or ():
            node.SetAttribute(name, None if name.startswith(_NOT_INHERITED) else original.GetAttribute(name))
        node.SetAttribute(sources.VERDICT, self._verdict or "not checked")
        node.SetAttribute(sources.WARNINGS, " ".join(warnings) or None)
        isTaken = scene.GetFirstNodeByName(self._name)
        node.SetName(scene.GenerateUniqueName(self._name) if isTaken else self._name)
        scene.AddNode(node)
        if self._target:
            node.SetNodeReferenceID(sources.CARRIED_TO, self._target.GetID())
            if node.IsA(SEGMENTATION):
                node.SetNodeReferenceID(node.GetReferenceImageGeometryReferenceRole(), self._target.GetID())
        self._dress(node)
        self._place(node)
        return node

    def _dress(self, node: Node) -> None:
        node.CreateDefaultDisplayNodes()
        result, display = self._result, self._node.GetDisplayNode()
        if self._node in (result.fixedVolume, result.movingVolume, result.warped):  # The overlay may have tinted it.
            appearance.setWindow(node, *appearance.LUNG_WINDOW)
        elif display and node.IsA(VOLUME):
            node.GetDisplayNode().CopyContent(display)
            node.GetDisplayNode().SetAndObserveColorNodeID(display.GetColorNodeID())
        elif display:
            node.GetDisplayNode().CopyContent(display)
            node.SetDisplayVisibility(True)

    def _place(self, node: Node) -> None:
        tree, study = hierarchy.tree(), hierarchy.ancestor(self._target, "Study")
        item = hierarchy.put(node, study or tree.GetSceneItemID())
        if not sources.isDose(node):
            return
        for attribute in (sources.PLAN, sources.DOSE_UNIT, sources.DOSE_SCALING):
            if value := sources.ofDose(self._node, attribute):
                tree.SetItemAttribute(item, attribute, value)
                if study and attribute != sources.PLAN and not tree.GetItemAttribute(study, attribute):
                    tree.SetItemAttribute(study, attribute, value)


def _writeVolume(original: Node, placement: Any, kind: str | None, folder: Path) -> _Written:
    kind = LABELS if original.IsA(LABEL_MAP) else kind or (DOSE if sources.isDose(original) else None)
    images.write(folder / "to-carry.nrrd", images.placed(images.ofNode(original), placement, labels=kind == LABELS))

    def fill(path: Path, node: Node) -> list[str]:
        images.fill(node, images.read(path))
        for name in ("VoxelValueQuantity", "VoxelValueUnits"):
            if code := getattr(original, f"Get{name}")():
                copy = slicer.vtkCodedEntry()
                copy.Copy(code)
                getattr(node, f"Set{name}")(copy)
        return []

    return _Written(folder / "to-carry.nrrd", [f"--kind={kind}"] * bool(kind), fill)


def _writePoints(original: Node, placement: Any, folder: Path) -> _Written:
    copy = slicer.vtkMRMLMarkupsFiducialNode()
    copy.CopyContent(original)
    every = range(copy.GetNumberOfControlPoints())
    placed = [index for index in every if copy.GetNthControlPointPositionStatus(index) == copy.PositionDefined]
    if not placed:
        raise InputError(f"'{original.GetName()}' has no points. Place some, or choose another list.")
    points = [placement.TransformPoint(copy.GetNthControlPointPosition(index)) for index in placed]
    np.savetxt(folder / "to-carry.txt", points * images.FLIP, fmt="%.6f")

    def fill(path: Path, node: Node) -> list[str]:
        with slicer.util.NodeModify(node):
            node.CopyContent(copy)
            for index, point in zip(placed, np.loadtxt(path, ndmin=2) * images.FLIP, strict=True):
                node.SetNthControlPointPosition(index, *point)
                node.SetNthControlPointAssociatedNodeID(index, "")
        return []

    return _Written(folder / "to-carry.txt", ["--landmark-convention=lps"], fill)
