"""The folded section that propagates a node of the scene to the other scan."""

from typing import Any

from .. import BREATH, SIDES
from ..results import ResultNodes
from ..sharing import propagation, sources
from ..sharing.logic import SharingLogic
from . import controls
from .runner import Runner
from .settings import Settings
from .sharing_section import NodeChoice, SharingSection

_IF_FAILED = "Carry it all the same? The new node will be marked as failed."


class PropagationSection(SharingSection):
    def __init__(self, settings: Settings, logic: SharingLogic, runner: Runner) -> None:
        super().__init__("Carry to the other scan", settings, logic, runner)
        ways = [f"{BREATH[side].capitalize()} to {BREATH[sources.other(side)]}" for side in SIDES]
        self.source = NodeChoice(self, propagation.CLASSES, "A segmentation, a dose, a volume or a point list.", ways)
        self.form.addRow("What:", self.source.selector)
        self.carryButton = controls.button("Carry", "Add it on the other scan, as a new node.", self._onCarry)
        self.form.addRow("From:", controls.row(self.source.sides, self.carryButton))
        self.form.addRow(self.outcome)

    def showResult(self, result: ResultNodes, *, isOther: bool) -> None:
        if isOther:
            self.source.selector.setCurrentNode(None)

    def _onCarry(self) -> None:
        chosen = self.source.chosen()
        if not chosen or not (result := self.usableResult(_IF_FAILED)):
            return
        node, to, warnings = chosen[0], sources.other(chosen[1]), list[str]()

        def start() -> Any:
            nonlocal warnings
            job = self.logic.carry(result, node, to=to, wait=False)
            warnings = job.warnings
            return job

        self.runner.run("Carrying", start, lambda new: self.tell(f"Added '{new.GetName()}' to the scene.", warnings))
