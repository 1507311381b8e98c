"""A sequence of volumes as a 4DCT: its frames and its target, checked and written to files as they appear."""

import re
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from urllib.parse import quote

import numpy as np
import slicer

from DISCOLogic import InputError
from DISCOLogic.host import warn

from . import Node, images, inputs, lungs
from .provenance import acquisition, patients

_FEWEST_FRAMES = 3
_SERIES_DESCRIPTION = "0008,103E"


def browserOf(node: Node) -> Node:
    """Find the browser that plays a sequence or a proxy node, or None."""
    logic = slicer.modules.sequences.logic()
    find = logic.GetFirstBrowserNodeForSequenceNode if isSequence(node) else logic.GetFirstBrowserNodeForProxyNode
    return find(node)


def isSequence(node: object) -> bool:
    return isinstance(node, slicer.vtkMRMLSequenceNode)


def sequenceOf(node: Node) -> Node:
    """Give a sequence itself, or the one that a proxy node shows, or None."""
    if isSequence(node):
        return node
    browser = browserOf(node) if isinstance(node, slicer.vtkMRMLNode) and node.GetScene() else None
    return browser and browser.GetSequenceNode(node)


def indexValues(sequence: Node) -> list[str]:
    return [sequence.GetNthIndexValue(frame) for frame in range(sequence.GetNumberOfDataNodes())]


def shownFrame(sequence: Node, browser: Node) -> int | None:
    if not browser or not 0 <= browser.GetSelectedItemNumber() < browser.GetNumberOfItems():
        return None
    value = browser.GetMasterSequenceNode().GetNthIndexValue(browser.GetSelectedItemNumber())
    frame = sequence.GetItemNumberFromIndexValue(value, False)
    return frame if frame >= 0 else None


def frameTitles(sequence: Node) -> list[str]:
    """Name the frames as the panel and the messages do, such as "frame 3 (30%)"."""
    return [f"frame {frame}" + f" ({label})" * (label != str(frame)) for frame, label in enumerate(_labels(sequence))]


def _labels(sequence: Node) -> list[str]:
    """Read the frames' labels.

    Slicer's DICOM importer numbers the frames, and keeps the values that told them apart in attributes.
    """
    values, unit = indexValues(sequence), sequence.GetIndexUnit() or ""
    if not unit and sequence.GetAttribute("MultiVolume.FrameIdentifyingDICOMTagUnits") == "%":
        imported = (sequence.GetAttribute("MultiVolume.FrameLabels") or "").split(",")
        byValue = {str(number): text.removesuffix(".0") + "%" for number, text in enumerate(imported) if text}
        return [byValue.get(value, value) for value in values]
    return [f"{value}%" if unit == "%" else f"{value} {unit}".strip() for value in values]


def descriptions(sequence: Node) -> list[str]:
    """List all that may say which phase each frame is, with the surest witness first.

    Of plain numbers the engine prefers the last, so that the sequence's order outweighs a number in a name.
    """
    database, texts = getattr(slicer, "dicomDatabase", None), []
    for frame, label in enumerate(_labels(sequence)):
        node = sequence.GetNthDataNode(frame)
        instances = (node.GetAttribute("DICOM.instanceUIDs") or "").split()
        series = database.instanceValue(instances[0], _SERIES_DESCRIPTION) if database and instances else ""
        name = re.sub(r"^\d+: ", "", node.GetName() or "")  # The importer starts it with the series' number.
        mayBePhase = (sequence.GetIndexUnit() or "%").casefold() in ("%", "pct", "percent")
        texts.append(f"index {label if mayBePhase else ''}; {series}; {name}; item {frame}")
    return texts


def patientWarnings(sequence: Node, target: Node) -> list[str]:
    browser = browserOf(sequence)
    return patients.mixed({"4DCT": browser and browser.GetProxyNode(sequence), "sequence": sequence, "target": target})


class Cycle:
    """What `registerCycle` was given."""

    def __init__(self, node: Node, reference: int | None, target: Node, segments: Sequence[str | int] | None) -> None:
        self.sequence = sequenceOf(node)
        if self.sequence is None:
            raise InputError("The 4DCT is not a sequence node. Load it as a volume sequence.")
        self.browser, self.values = browserOf(node), indexValues(self.sequence)
        self.reference, self.target = reference, target
        self._checkFrames()
        self.targetParts = [] if target is None else self._targetParts(segments)
        self._proxy = self.browser and self.browser.GetProxyNode(self.sequence)

    def _checkFrames(self) -> None:
        name, count = self.sequence.GetName(), len(self.values)
        if count < _FEWEST_FRAMES:
            raise InputError(f"'{name}' has {count} frame(s), and a 4DCT at least {_FEWEST_FRAMES}. Choose another.")
        for frame in range(count):
            inputs.checkScan(self.sequence.GetNthDataNode(frame), f"frame {frame} of '{name}'")
            if acquisition.isMisplaced(self.sequence.GetNthDataNode(frame)):
                raise InputError(
                    f"Frame {frame} of '{name}' has gaps or gantry tilt, so Slicer has misplaced its slices. Register "
                    "its DICOM folder with `disco cycle`."
                )
        if not (self.reference is None or (isinstance(self.reference, Integral) and 0 <= self.reference < count)):
            raise InputError(
                f"The reference cannot be {self.reference!r}. Give the number of a frame from 0 to {count - 1}, and "
                "not its percentage."
            )

    def _targetParts(self, segments: Sequence[str | int] | None) -> list[lungs.Part]:
        if not isinstance(self.target, (slicer.vtkMRMLSegmentationNode, slicer.vtkMRMLLabelMapVolumeNode)):
            raise InputError("The target must be a segmentation node or a label map node, or None.")
        name, found = self.target.GetName(), lungs.parts(self.target)
        if not found:
            raise InputError(f"The target '{name}' is empty. Draw it on the reference, or choose none.")
        isPlayed = self.browser and self.browser.IsProxyNode(self.target.GetID())
        if isPlayed and shownFrame(self.sequence, self.browser) != (self.reference or 0):
            raise InputError(f"The target '{name}' changes from frame to frame. Show the reference frame first.")
        if segments:
            return lungs.picked(self.target, segments)
        if len(found) > 1:
            raise InputError(f"'{name}' has {len(found)} parts. Pick the target among them (targetSegments).")
        return found

    def write(self, folder: Path, ignoring: Node) -> tuple[list[Path], list[object], dict[Path, str]]:
        """Write the frames. Return their files, the options of `disco cycle`, and each file's name in messages.

        `ignoring` is the transform that this run will replace: an input under it is taken where it was before.
        """
        for sentence in patientWarnings(self.sequence, self.target):
            warn("two_patient_ids", sentence)
        files = [folder / f"frame-{frame}.nrrd" for frame in range(len(self.values))]
        for frame, (path, text) in enumerate(zip(files, descriptions(self.sequence), strict=True)):
            node = self.sequence.GetNthDataNode(frame)
            volume = acquisition.placedScan(images.ofNode(node), self._proxy or node, ignoring, "The 4DCT")
            # A name may identify the patient. The engine reads this field, and never stores it.
            images.write(path, volume, {"axis 3 index values": quote(text)})
        names = dict(zip(files, frameTitles(self.sequence), strict=True))
        if self.target is None:
            return files, [], names
        try:
            mask = lungs.labelled(self.target, self.targetParts, {})[0]
        except InputError:
            raise InputError(
                f"The target in '{self.target.GetName()}' has no voxel. Draw it, or choose none."
            ) from None
        mask = mask._replace(array=(mask.array > 0).astype(np.uint8))
        path = folder / "target-mask.nrrd"
        images.write(path, images.placed(mask, images.placement(self.target, ignoring), labels=True))
        return files, ["--target", path], names | {path: self.target.GetName()}
