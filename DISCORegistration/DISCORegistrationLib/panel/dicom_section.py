"""The folded section that exports a result as DICOM, and carries a planning system's files across."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import qt
import slicer

from DISCOLogic.analysis.common import legend

from .. import BREATH, SIDES, dicom_export
from ..logic import DISCORegistrationLogic
from ..results import MAPS, ResultNodes
from . import controls
from .runner import Runner
from .settings import Settings

_TITLES = {
    "transform": "Registration",
    **{role: legend.MAPS[name].title for role, name in MAPS.items()},
    "warped": "Warped exhale scan",
    "fixed": "Structures or dose, exhale to inhale",
    "moving": "Structures or dose, inhale to exhale",
}
_FILES = "DICOM (*.dcm)"


class DicomSection:
    def __init__(self, settings: Settings, logic: DISCORegistrationLogic, runner: Runner) -> None:
        self._settings, self._logic, self._runner = settings, logic, runner
        self._choices: list[str] = []
        self._shownFor: Any = None
        self.box, form = controls.section("Export as DICOM", collapsed=True)
        self.folders = {side: qt.QLineEdit() for side in SIDES}
        for side, edit in self.folders.items():
            edit.toolTip = f"The folder of the {BREATH[side]} CT series. The patient and the study are read from it."
            browse = controls.button("…", "Choose the folder.", partial(self._browse, side))
            browse.maximumWidth = 32
            form.addRow(f"{BREATH[side].capitalize()} series:", controls.row(edit, browse))
        self.content = qt.QComboBox()
        self.exportButton = controls.button("Export…", "Write it for a planning system or a PACS.", self._onExport)
        form.addRow("What:", controls.row(self.content, self.exportButton))
        self.outcome = controls.note()
        form.addRow(self.outcome)

    def refresh(self) -> None:
        result = None if self._settings.sequence() else self._settings.result()
        self.box.visible, self.box.enabled = result is not None, self._runner.job is None
        shownFor = result and (result.record, result.summary)
        if shownFor != self._shownFor:
            self._shownFor = shownFor
            controls.say(self.outcome, "")
            for side, edit in self.folders.items():
                edit.text = str(result and dicom_export.scanFolder(result, side) or "")
        choices = [choice for choice in _TITLES if result and (choice in SIDES or getattr(result, choice))]
        if choices != self._choices:
            self._choices = choices
            self.content.clear()
            self.content.addItems([_TITLES[choice] for choice in choices])

    def _browse(self, side: str) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(self.box, f"Choose the {BREATH[side]} scan's DICOM folder"):
            self.folders[side].text = folder

    def _onExport(self) -> None:
        result, choice = self._settings.result(), self._choices[self.content.currentIndex]
        folders = {f"{side}Dicom": edit.text.strip() or None for side, edit in self.folders.items()}
        if missing := [BREATH[side] for side in SIDES if not folders[f"{side}Dicom"]]:
            controls.say(self.outcome, f"Choose the folder of the {' and of the '.join(missing)} series first.")
            return
        if result is None or not _mayExport(result) or not (planned := self._plan(result, choice)):
            return
        output, start = planned
        controls.say(self.outcome, "")

        def show(warnings: list[str]) -> None:
            text = "\n".join([f"Wrote {output}.", *(f"Warning: {sentence}" for sentence in warnings)])
            controls.say(self.outcome, text, controls.banner("#fff3cd", "black") if warnings else "")

        self._runner.run("Exporting", partial(start, **folders, wait=False), show)

    def _plan(self, result: ResultNodes, choice: str) -> tuple[Path, Callable[..., Any]] | None:
        """Asks for the files. None if the user cancels."""
        if choice in dicom_export.SERIES:
            folder = qt.QFileDialog.getExistingDirectory(self.box, "Choose an empty folder for the series")
            return (Path(folder), partial(self._logic.exportDicom, result, folder, choice)) if folder else None
        source = None
        if choice in SIDES:
            source = qt.QFileDialog.getOpenFileName(self.box, "Choose a structure set, a dose or a segmentation")
            if not source:
                return None
        name = qt.QFileDialog.getSaveFileName(self.box, "Save as", "", _FILES)
        if not name:
            return None
        # The dialog has asked before replacing a file, but only one of the very name that it gave.
        output = Path(name if name.lower().endswith(".dcm") else f"{name}.dcm")
        overwrite = output == Path(name)
        if source:
            return output, partial(self._logic.carryDicom, result, source, output, to=choice, overwrite=overwrite)
        return output, partial(self._logic.exportDicom, result, output, overwrite=overwrite)


def _mayExport(result: ResultNodes) -> bool:
    question = f"{legend.VERDICTS[legend.FAIL]}\n\nExport it all the same? The files will be marked as failed."
    return result.verdict != legend.FAIL or bool(slicer.util.confirmOkCancelDisplay(question))
