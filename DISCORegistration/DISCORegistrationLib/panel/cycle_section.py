"""The section for a 4DCT. It is in sight only while the inhale scan is a sequence, or the volume that shows one."""

from pathlib import Path
from typing import Any

import qt
import slicer

from DISCOLogic.host import CYCLE

from .. import Node, lungs, sequences
from . import controls
from .settings import Settings


class CycleSection:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sequence: Node = None
        self._parts: list[lungs.Part] = []
        self.box, form = controls.section("4DCT")
        self.hint = controls.note()
        form.addRow(self.hint)
        self.reference = qt.QComboBox()
        self.reference.toolTip = "The phase that stays in place. Draw structures on it. The maps lie on its grid."
        self.reference.connect("currentIndexChanged(int)", self._onReference)
        form.addRow("Reference phase:", self.reference)
        self.target = controls.nodeSelector(
            settings,
            "target",
            ["vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode"],
            "None",
            "A tumour that is drawn on the reference phase. Its path is measured, and shown in the report.",
        )
        self.segment = qt.QComboBox()
        self.segment.toolTip = "Which segment is the target."
        self.segment.connect("currentIndexChanged(int)", self._onSegment)
        form.addRow("Target:", controls.row(self.target, self.segment))
        self.folder = qt.QLineEdit()
        self.folder.placeholderText = "Not kept"
        self.folder.toolTip = "A new or an empty folder for the cycle, which `disco envelope` and `accumulate` read."
        browse = controls.button("…", "Choose the folder.", self._browse)
        browse.maximumWidth = 32
        form.addRow("Keep in folder:", controls.row(self.folder, browse))

    def refresh(self) -> None:
        settings = self._settings
        sequence = sequences.sequenceOf(settings.node("fixedVolume"))
        self.box.visible = sequence is not None
        if sequence is not self._sequence:
            self._sequence, self.folder.text = sequence, ""
        if sequence is None:
            return
        controls.say(self.hint, "" if settings.sequence() else "To register all phases, choose no exhale scan.")
        _offer(self.reference, [f"F{title[1:]}" for title in sequences.frameTitles(sequence)], settings["reference"])
        target = settings.node("target")
        controls.select(self.target, target)
        self._parts = lungs.parts(target) if target else []
        keys = [part.key for part in self._parts]
        chosen = keys.index(settings["targetSegment"]) if settings["targetSegment"] in keys else 0
        _offer(self.segment, [part.title for part in self._parts], chosen)
        self.segment.visible = len(self._parts) > 1

    def inputs(self) -> tuple[Node, int, Node, list[str | int] | None]:
        """Give the sequence, the reference, the target and its segments, as they are shown."""
        segments = [self._parts[self.segment.currentIndex].key] if self._parts else None
        return self._settings.node("fixedVolume"), self._settings["reference"], self._settings.node("target"), segments

    def arguments(self) -> dict[str, Any] | None:
        """Give the arguments of the logic's `registerCycle`. None if the user will not replace the folder."""
        folder = self.folder.text.strip() or None
        overwrite = bool(folder and Path(folder, CYCLE.record).exists())
        if overwrite and not slicer.util.confirmOkCancelDisplay(f"Replace the cycle in {folder}?"):
            return None
        arguments = dict(zip(("sequenceNode", "reference", "target", "targetSegments"), self.inputs(), strict=True))
        arguments |= {name: self._settings[name] for name in ("preset", "parameters", "label")}
        return arguments | {"outputFolder": folder, "overwrite": overwrite}

    def _onReference(self, index: int) -> None:
        self._settings["reference"] = index

    def _onSegment(self, index: int) -> None:
        self._settings["targetSegment"] = self._parts[index].key

    def _browse(self) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(self.box, "Choose an empty folder for the cycle"):
            self.folder.text = folder


def _offer(box: Any, titles: list[str], index: int) -> None:
    with controls.quiet(box):
        if titles != [box.itemText(row) for row in range(box.count)]:
            box.clear()
            box.addItems(titles)
        box.currentIndex = index
