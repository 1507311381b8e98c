"""The folded section that exports a result as DICOM, and carries a planning system's files across."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import qt

from DISCOLogic.host import DOSE_UNITS

from .. import BREATH, SIDES, Node
from ..results import MAPS, ResultNodes
from ..sharing import dicom_export, names
from ..sharing.logic import SharingLogic
from . import controls
from .runner import Runner
from .settings import Settings
from .sharing_section import NodeChoice, SharingSection, askFile

_IF_FAILED = "Export it all the same? What comes from it will be marked as failed."
_NODE = "node"
_TITLES = {
    "transform": "Registration",
    _NODE: "Structures or dose in the scene",
    **{role: names.CONTENTS[role] for role in ("jacobian", *MAPS)},
    "warped": "Warped exhale scan",
    "fixed": "DICOM file, exhale to inhale",
    "moving": "DICOM file, inhale to exhale",
}


class DicomSection(SharingSection):
    def __init__(self, settings: Settings, logic: SharingLogic, runner: Runner) -> None:
        super().__init__("Export as DICOM", settings, logic, runner)
        self._choices: list[str] = []
        self.folders = {side: qt.QLineEdit() for side in SIDES}
        for side, edit in self.folders.items():
            edit.toolTip = f"The folder of the {BREATH[side]} CT series. The patient and the study are read from it."
            browse = controls.button("…", "Choose the folder.", partial(self._browse, side))
            browse.maximumWidth = 32
            self.form.addRow(f"{BREATH[side].capitalize()} series:", controls.row(edit, browse))
        self.samePatient = qt.QCheckBox("Same patient, though the IDs differ")
        self.samePatient.toolTip = (
            "Anonymising can give one patient two IDs. Without this, nothing is written across them."
        )
        self.form.addRow(self.samePatient)
        self.content = qt.QComboBox()
        self.content.toolTip = "A DICOM file is a structure set, a dose or a segmentation. It is carried across."
        self.exportButton = controls.button("Export…", "Write it for a planning system or a PACS.", self._onExport)
        self.form.addRow("What:", controls.row(self.content, self.exportButton))
        places = [f"Lies on the {BREATH[side]}" for side in SIDES]
        self.source = NodeChoice(
            self, dicom_export.CLASSES, "It is exported where it lies, and is not carried.", places
        )
        self.unit = qt.QComboBox()
        self.unit.toolTip = "The unit of the dose's values."
        self.unit.addItems(["Unit?", *DOSE_UNITS])
        self.unit.visible = False
        self._nodeRow = controls.row(self.source.selector, self.source.sides, self.unit)
        self.form.addRow(self._nodeRow)
        self.form.addRow(self.outcome)
        self.content.connect("currentIndexChanged(int)", self._onContent)
        self.source.selector.connect("currentNodeChanged(vtkMRMLNode*)", self._onNode)

    def showResult(self, result: ResultNodes, *, isOther: bool) -> None:
        if isOther:
            self.source.selector.setCurrentNode(None)
            self.samePatient.checked = False
            for side, edit in self.folders.items():
                edit.text = str(dicom_export.scanFolder(result, side) or "")
        choices = [choice for choice in _TITLES if choice not in (*MAPS, "warped") or getattr(result, choice)]
        if choices != self._choices:
            self._choices = choices
            self.content.clear()
            self.content.addItems([_TITLES[choice] for choice in choices])

    def _onContent(self, index: int) -> None:
        self._nodeRow.visible = index >= 0 and self._choices[index] == _NODE

    def _onNode(self, node: Node) -> None:
        self.unit.visible = dicom_export.mayBeDose(node)
        self.unit.currentIndex = [None, *DOSE_UNITS].index(dicom_export.unitOf(node))

    def _browse(self, side: str) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(self.box, f"Choose the {BREATH[side]} scan's DICOM folder"):
            self.folders[side].text = folder

    def _onExport(self) -> None:
        choice = self._choices[self.content.currentIndex]
        folders = {f"{side}Dicom": edit.text.strip() or None for side, edit in self.folders.items()}
        chosen = self.source.chosen() if choice == _NODE else None
        if choice == _NODE and not chosen:
            return
        if missing := [BREATH[side] for side in (chosen[1:] if chosen else SIDES) if not folders[f"{side}Dicom"]]:
            self.tell(f"Choose the folder of the {' and of the '.join(missing)} series first.")
        elif (result := self.usableResult(_IF_FAILED)) and (planned := self._plan(result, choice, chosen)):
            output, start = planned
            start = partial(start, **folders, samePatient=self.samePatient.checked, wait=False)
            self.runner.run("Exporting", start, partial(self.tell, f"Wrote {output}."))

    def _plan(
        self, result: ResultNodes, choice: str, chosen: tuple[Node, str] | None
    ) -> tuple[Path, Callable[..., Any]] | None:
        """Ask for the files. None if the user cancels."""
        if choice in dicom_export.SERIES:
            folder = qt.QFileDialog.getExistingDirectory(self.box, "Choose an empty folder for the series")
            return (Path(folder), partial(self.logic.exportDicom, result, folder, choice)) if folder else None
        if choice in SIDES:
            source = qt.QFileDialog.getOpenFileName(self.box, "Choose a structure set, a dose or a segmentation")
            if not source:
                return None
            start = partial(self.logic.carryDicom, result, source, to=choice)
        elif chosen:
            unit = self.unit.currentText if self.unit.currentIndex > 0 else None
            start = partial(self.logic.exportNode, result, chosen[0], on=chosen[1], unit=unit)
        else:
            start = partial(self.logic.exportDicom, result)
        answer = askFile(self.box, "registration" if choice == "transform" else "export", "DICOM", ".dcm")
        return answer and (answer[0], partial(start, answer[0], overwrite=answer[1]))
