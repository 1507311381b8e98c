"""What the folded sections below a result have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import qt
import slicer

from DISCOLogic import InputError
from DISCOLogic.host import legend

from .. import SIDES, Node
from ..results import CycleNodes, ResultNodes
from ..sharing import result_folder, sources
from ..sharing.logic import SharingLogic
from . import controls
from .runner import Runner
from .settings import Settings


class SharingSection(ABC):
    def __init__(
        self, title: str, settings: Settings, logic: SharingLogic, runner: Runner, *, forCycles: bool = False
    ) -> None:
        self.logic, self.runner = logic, runner
        self._settings, self._forCycles = settings, forCycles
        self._shownFor: Any = None
        self.box, self.form = controls.section(title, collapsed=True)
        self.outcome = controls.note()

    def result(self) -> ResultNodes | None:
        result = self._settings.result()
        return None if isinstance(result, CycleNodes) and not self._forCycles else result

    def refresh(self) -> None:
        result = self.result()
        self.box.visible, self.box.enabled = result is not None, self.runner.job is None
        shownFor = result and (result.record, result.summary)
        isOther, self._shownFor = shownFor != self._shownFor, shownFor
        if isOther:
            controls.say(self.outcome, "")
        if result:
            self.showResult(result, isOther=isOther)

    @abstractmethod
    def showResult(self, result: ResultNodes, *, isOther: bool) -> None:
        """Show a result. `isOther` is true when the section last showed another result, or another run of this one."""

    def usableResult(self, questionIfFailed: str = "") -> ResultNodes | None:
        """Give the result, unless it is out of date, or has failed and the user declines. Ask this before any file."""
        for note in (self.outcome, self.runner.message):
            controls.say(note, "")
        if (result := self.result()) is None:
            return None
        try:
            result_folder.checkCurrent(result)
        except InputError as error:
            self.runner.fail(error)
            return None
        if questionIfFailed and result.verdict == legend.FAIL:
            question = f"{legend.VERDICTS[legend.FAIL]}\n\n{questionIfFailed}"
            return result if slicer.util.confirmOkCancelDisplay(question) else None
        return result

    def tell(self, done: str, warnings: Sequence[str] = ()) -> None:
        text = "\n".join([done, *(f"Warning: {sentence}" for sentence in warnings)])
        controls.say(self.outcome, text, controls.WARNING if warnings else "")


def askFile(parent: Any, stem: str, title: str, ending: str) -> tuple[Path, bool] | None:
    """Ask for the file to write, and whether it may be replaced. None if the user cancels."""
    name = qt.QFileDialog.getSaveFileName(parent, "Save as", stem + ending, f"{title} (*{ending})")
    if not name:
        return None
    # The dialog has asked before replacing a file, but only one of the very name that it gave.
    hasEnding = name.lower().endswith(ending)
    return Path(name if hasEnding else name + ending), hasEnding


class NodeChoice:
    """A node, and the scan that it belongs to. That is never guessed blindly: the wrong one misplaces it in silence."""

    def __init__(self, section: SharingSection, classes: Sequence[str], toolTip: str, sideTitles: list[str]) -> None:
        self._section = section
        selector = self.selector = slicer.qMRMLNodeComboBox()
        selector.nodeTypes = list(classes)
        selector.showChildNodeTypes = False
        selector.addEnabled = selector.removeEnabled = False
        selector.noneEnabled = True
        selector.toolTip = toolTip
        selector.setMRMLScene(slicer.mrmlScene)
        self.sides = qt.QComboBox()
        self.sides.addItems(["Choose its scan", *sideTitles])
        selector.connect("currentNodeChanged(vtkMRMLNode*)", self._onNode)

    def chosen(self) -> tuple[Node, str] | None:
        """None, and the section says why, if one of the two is still open."""
        node, index = self.selector.currentNode(), self.sides.currentIndex
        if node and index > 0:
            return node, SIDES[index - 1]
        self._section.tell(f"Choose the scan that '{node.GetName()}' belongs to." if node else "Choose a node first.")
        return None

    def _onNode(self, node: Node) -> None:
        result = node and not slicer.mrmlScene.IsBatchProcessing() and self._section.result()
        side = sources.likelySideOf(node, result) if result else None
        self.sides.currentIndex = SIDES.index(side) + 1 if side else 0
