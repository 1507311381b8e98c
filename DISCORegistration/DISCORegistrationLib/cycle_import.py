"""Brings a cycle's folder into the scene. Every file is read before any node is touched."""

import json
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import slicer

from DISCOLogic import InputError
from DISCOLogic.host import layout, legend

from . import Node, appearance, images, result_import, results, sequences, tables
from .images import Volume
from .results import CycleNodes
from .sharing import names
from .sharing.kept import Kept

_STILL = Volume(np.zeros((2, 2, 2, 3), np.float32), np.eye(4))
_STATUS = "DISCORegistration.Verdict"
_LEFT_OUT = "left out"
_LINK_TO_PHASE = re.compile(r'<a href="\./phases/[^"]*">(.*?)</a>')


def collect(folder: Path, cycle: sequences.Cycle, withNames: Callable[[list[str]], list[str]]) -> Node:
    """Fill the nodes of this sequence's earlier result, or else new ones. Return the sequence of transforms."""
    sequence = cycle.sequence
    if sequences.indexValues(sequence) != cycle.values:
        raise InputError(f"The frames of '{sequence.GetName()}' were changed during the run. Register it again.")
    summary = json.loads((folder / layout.CYCLE.record).read_bytes())
    phases = {phase["given_index"]: phase for phase in summary["phases"]}
    verdicts = [phases[frame]["verdict"] if frame in phases else _LEFT_OUT for frame in range(len(cycle.values))]
    summary["frames"] = _frames(sequence, verdicts)
    unmoved = [frame["warning"] for frame in summary["frames"] if frame["warning"]]
    summary["warnings"] = [*withNames(summary["warnings"]), *_renumbering(summary["phases"]), *unmoved]
    contents = _readContents(folder, summary)
    fields = {
        frame: images.read(folder / phase["folder"] / "displacement.nrrd")
        for frame, phase in phases.items()
        if phase["verdict"] != legend.FAIL
    }

    result = results.findCycle(sequence) or results.createCycle(sequence)
    _fillTransforms(result, fields, verdicts)
    _synchronise(result, cycle.browser if cycle.browser and cycle.browser.GetScene() else None)
    result_import.fill(result, summary, contents, sequence.GetName())
    result.record.Modified()
    doubts = [] if result.verdict == legend.PASS else [legend.VERDICTS[summary["quality"]["verdict"]], *result.reasons]
    for sentence in (*doubts, *unmoved):
        logging.warning(sentence)
    return result.transforms


def _frames(sequence: Node, verdicts: list[str]) -> list[dict[str, str]]:
    causes = {legend.FAIL: "could not be registered", _LEFT_OUT: "is no phase of the breath"}
    effect = "so it has no transform: what lies under the transform stays where it is in the reference"
    return [
        {
            "title": title,
            "verdict": verdict,
            "warning": f"F{title[1:]} {causes[verdict]}, {effect}." if verdict in causes else "",
        }
        for title, verdict in zip(sequences.frameTitles(sequence), verdicts, strict=True)
    ]


def _renumbering(phases: list[dict[str, Any]]) -> list[str]:
    """Tell of phases whose names are not their frames' numbers.

    Without percentages, a phase is named by its place in the breath, which may not be its frame's number.
    """
    if all("%" in phase["name"] or phase["name"] == str(phase["given_index"]) for phase in phases):
        return []
    frames = ", ".join(str(phase["given_index"]) for phase in phases)
    return [f"The phases 0 to {len(phases) - 1} of the reasons and the report are the frames {frames}."]


def _readContents(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    contents: dict[str, Any] = {role: images.read(folder / name) for role, name in layout.CYCLE_MAPS.items()}
    lungs = images.read(folder / layout.phase_folder(summary["reference"]) / "fixed_mask.nrrd")
    contents["ventilation"] = result_import.masked(
        contents["ventilation"], lungs, appearance.outsideValue("ventilation")
    )
    # The scene keeps the page, but not the phases' own pages.
    contents["report"] = _LINK_TO_PHASE.sub(r"\1", (folder / layout.REPORT).read_text(encoding="utf-8"))
    return contents | {"figures": tables.figures(summary), "kept": Kept(folder, {})}


def _fillTransforms(result: CycleNodes, fields: dict[int, Volume], verdicts: list[str]) -> None:
    scene, sequence, transforms = slicer.mrmlScene, result.sequence, result.transforms
    if transforms is None:
        transforms = scene.AddNewNodeByClass("vtkMRMLSequenceNode", names.provisional("transforms"))
        # As a .seq.nrrd, which Slicer may choose, it would depend on the version whether their direction is kept.
        transforms.SetAndObserveStorageNodeID(scene.AddNewNodeByClass("vtkMRMLSequenceStorageNode").GetID())
        result.record.SetNodeReferenceID("transforms", transforms.GetID())
    with slicer.util.NodeModify(transforms):
        transforms.RemoveAllDataNodes()
        transforms.SetIndexName(sequence.GetIndexName())
        transforms.SetIndexUnit(sequence.GetIndexUnit())
        transforms.SetIndexType(sequence.GetIndexType())
        transforms.SetNumericIndexValueTolerance(sequence.GetNumericIndexValueTolerance())
        for frame, value in enumerate(sequences.indexValues(sequence)):
            # Every frame gets an item: for one that is missing, Slicer would show its neighbour's.
            node = slicer.vtkMRMLGridTransformNode()
            node.SetName(f"Frame {frame}" + ("" if frame in fields else f" NOT REGISTERED ({verdicts[frame]})"))
            node.SetAttribute(_STATUS, verdicts[frame])
            node.SetAndObserveTransformToParent(result_import.gridTransform(fields.pop(frame, _STILL), np.float32))
            transforms.SetDataNodeAtValue(node, value)


def _synchronise(result: CycleNodes, browser: Node) -> None:
    scene, logic = slicer.mrmlScene, slicer.modules.sequences.logic()
    sequence, transforms = result.sequence, result.transforms
    if browser is None:
        name = scene.GenerateUniqueName(f"{sequence.GetName()} browser")
        browser = scene.AddNewNodeByClass("vtkMRMLSequenceBrowserNode", name)
        browser.SetAndObserveMasterSequenceNodeID(sequence.GetID())
    if (earlier := sequences.browserOf(transforms)) and earlier is not browser:
        earlier.RemoveSynchronizedSequenceNode(transforms.GetID())
    if not browser.IsSynchronizedSequenceNode(transforms, True):
        browser.AddSynchronizedSequenceNode(transforms)
    # A frame that is added later must not borrow a transform. Under another master, both fill their gaps alike.
    isMaster = browser.GetMasterSequenceNode() is sequence
    mode = browser.MissingItemSetToDefault if isMaster else browser.GetMissingItemMode(sequence)
    browser.SetMissingItemMode(transforms, mode)
    browser.SetSaveChanges(transforms, False)
    browser.SetPlayback(transforms, True)
    browser.SetRecordingActive(False)
    logic.UpdateProxyNodesFromSequences(browser)
