"""The folded section that saves the result folder, the report or a table."""

from itertools import count
from pathlib import Path
from typing import Any

import qt
import slicer

from DISCOLogic import InputError
from DISCOLogic.host import layout

from ..results import CycleNodes, ResultNodes
from ..sharing import documents
from ..sharing.logic import SharingLogic
from . import controls
from .runner import Runner
from .settings import Settings
from .sharing_section import SharingSection, askFile

_TITLES = {"report": "Report", "regions": "Table of regions", "figures": "Table of figures"}


class SaveSection(SharingSection):
    def __init__(self, settings: Settings, logic: SharingLogic, runner: Runner) -> None:
        super().__init__("Save", settings, logic, runner, forCycles=True)
        self.folderButton = controls.button(
            "Save result folder…", "Write the folder that `disco register` would have written.", self._onFolder
        )
        self.form.addRow(self.folderButton)
        self._choices: list[str] = []
        self.content = qt.QComboBox()
        self.fileButton = controls.button("Save…", "Write the report as a web page, or a table as CSV.", self._onFile)
        self.form.addRow("On its own:", controls.row(self.content, self.fileButton))
        self.form.addRow(self.outcome)

    def showResult(self, result: ResultNodes, *, isOther: bool) -> None:
        self.folderButton.visible = not isinstance(result, CycleNodes)
        if (choices := documents.available(result)) != self._choices:
            self._choices = choices
            self.content.clear()
            self.content.addItems([_TITLES[choice] for choice in choices])

    def _onFolder(self) -> None:
        result = self.usableResult()
        name = result and qt.QFileDialog.getExistingDirectory(self.box, "Choose where to save the result folder")
        if not result or not name:
            return
        folder = Path(name)
        overwrite = layout.is_result(folder)
        if overwrite and not slicer.util.confirmOkCancelDisplay(f"Replace the result in {folder}? Other files stay."):
            return
        if not overwrite and any(folder.glob("*")):
            # Not named after the scans, whose names may be the patient's.
            inside = (Path(name, "DIS-CO result" + f" {number}" * (number > 1)) for number in count(1))
            folder = next(each for each in inside if not each.exists())

        def start() -> Any:
            return self.logic.saveResult(result, folder, overwrite=overwrite, wait=False)

        self.runner.run("Saving", start, lambda warnings: self.tell(f"Wrote {folder}.", warnings))

    def _onFile(self) -> None:
        result, choice = self.usableResult(), self._choices[self.content.currentIndex]
        kind = ("Web page", ".html") if choice == "report" else ("Table", ".csv")
        if not result or not (answer := askFile(self.box, choice, *kind)):
            return
        path, overwrite = answer
        try:
            if choice == "report":
                self.logic.saveReport(result, path, overwrite=overwrite)
            else:
                self.logic.saveTable(result, path, choice, overwrite=overwrite)
        except InputError as error:
            self.runner.fail(error)
        else:
            self.tell(f"Wrote {path}.")
