"""A folded section below a result."""

from ..sharing.logic import SharingLogic
from . import controls
from .runner import Runner
from .settings import Settings


class SaveSection:
    def __init__(self, settings: Settings, logic: SharingLogic, runner: Runner) -> None:
        self._settings = settings
        self.box, _ = controls.section("Save", collapsed=True)

    def refresh(self) -> None:
        self.box.visible = self._settings.result() is not None
