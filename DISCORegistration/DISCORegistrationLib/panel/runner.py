"""Runs one job at a time for the panel, with a progress bar and Cancel. Asks for the packages on first use."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import qt
import slicer

from DISCOLogic import InputError

from ..worker import packages
from ..worker.job import Cancelled, Job, WorkerError
from . import controls


class Runner:
    def __init__(self, onChange: Callable[[], None]) -> None:
        self.job: Job | None = None
        self._onChange = onChange
        self.bar = qt.QProgressBar()
        self.cancelButton = controls.button("Cancel", "Stop at once, and keep nothing.", self.cancel)
        self.box = controls.row(self.bar, self.cancelButton)
        self.box.visible = False
        self.message = controls.note()

    def run(self, stage: str, start: Callable[[], Job], then: Callable[[Any], None], lobes: bool = False) -> None:
        """Start a job that needs the engine, and perhaps lungmask too, and hand its value to `then`."""
        if not packages.missing(lobes):
            self._run(stage, start, then)
        elif slicer.util.confirmOkCancelDisplay(packages.question(lobes)):

            def compileAndRun(_: object) -> None:
                self._run("Compiling the engine", packages.Compilation, lambda _: self._run(stage, start, then))

            self._run("Installing packages", partial(packages.Installation, lobes=lobes), compileAndRun)
        else:
            advice = (
                "the lobes cannot be found without these packages. Untick 'Find the lobes', or press"
                if lobes
                else "DIS-CO cannot run without its packages. Press"
            )
            advice += f" the button again to install them. {packages.offlineAdvice(lobes)}"
            self.fail(WorkerError(f"Nothing was installed, and {advice}"))

    def cancel(self) -> None:
        if self.job:
            self.job.cancel()

    def fail(self, error: BaseException) -> None:
        if isinstance(error, Cancelled):
            controls.say(self.message, str(error))
            return
        foreseen = isinstance(error, (InputError, WorkerError))
        logging.error("DIS-CO: %s", error, exc_info=None if foreseen else error)
        text = str(error) if foreseen else f"{type(error).__name__}: {error}"
        controls.say(self.message, text, controls.banner("#fde0e0", "#7a0000"))

    def _run(self, stage: str, start: Callable[[], Job], then: Callable[[Any], None]) -> None:
        try:
            job = self.job = start()
        except Exception as error:
            self.fail(error)
            return
        job.onProgress, job.onFinished = self._showProgress, lambda: self._finish(job, then)
        self._showProgress(stage, None)
        self.box.visible = True
        self._onChange()

    def _showProgress(self, stage: str, fraction: float | None) -> None:
        self.bar.setRange(0, 0 if fraction is None else 100)
        self.bar.value = round(100 * (fraction or 0))
        controls.say(self.message, f"{stage[:1].upper()}{stage[1:]}…")

    def _finish(self, job: Job, then: Callable[[Any], None]) -> None:
        self.job = None
        self.box.visible = False
        controls.say(self.message, "")
        self._onChange()
        if job.error:
            self.fail(job.error)
        else:
            then(job.value)
