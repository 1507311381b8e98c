"""One run of a worker, from its temporary folder to its outcome, tied to Slicer's event loop and to the scene."""

import json
import logging
import os
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import qt
import slicer
import vtk

from DISCOLogic import InputError
from DISCOLogic.host import LOG, OUTPUT, ScratchFolder, Worker, remove_abandoned, storable

from .. import Node

_POLL_MS = 100
_PREFIX = "DISCO-"


def temporaryFolder(parent: Path | None = None) -> ScratchFolder:
    return ScratchFolder(Path(parent or slicer.app.temporaryPath).resolve(), _PREFIX)


def removeAbandonedFolders() -> None:
    """Remove the scans and reports that a killed Slicer has left in the temporary folder."""
    remove_abandoned(Path(slicer.app.temporaryPath), _PREFIX)


class WorkerError(RuntimeError):
    """The worker could not start or did not finish, through no fault of the input."""


class Cancelled(Exception):
    """The run was stopped before its end."""


class Job:
    """Write the inputs to `folder` and call `start`, both inside a `with` block. However it ends, the folder goes."""

    def __init__(self, parent: Path | None = None) -> None:
        self._scratch = temporaryFolder(parent)
        self.folder = self._scratch.path
        self.onProgress: Callable[[str, float | None], None] = lambda stage, fraction: None
        self.onWarning: Callable[[str], None] = logging.warning
        self.onOutput: Callable[[str], None] = logging.debug
        self.onFinished: Callable[[], None] = lambda: None
        self.names: dict[Path, str] = {}
        """What to call the temporary files in messages."""
        self.warnings: list[str] = []
        self.log: list[str] = []
        self.pid: int | None = None
        self.status: int | None = None
        self.running = False
        self.value: Any = None
        self.error: BaseException | None = None
        self._sentence = ""
        self._announced: list[str] = []
        self._observers: list[int] = []

    def __enter__(self) -> "Job":
        return self

    def __exit__(self, *_: object) -> None:
        if not self.running:
            self._removeFolder()

    def start(
        self,
        command: Sequence[object],
        collect: Callable[[], Any] = lambda: None,
        *,
        path: Sequence[Path] = (),
        defaults: dict[str, str] | None = None,
        inputs: Iterable[Node] | None = None,
        writesOutside: bool = False,
        mayPartlyFail: bool = False,
    ) -> "Job":
        """Run a module or script. If it succeeds, `collect` gives the job's value while the folder is still there.

        A job with `inputs`, even an empty list, belongs to the scene: it ends when the scene closes or an input goes.
        One that `writesOutside` its folder is given time to clean up when it is cancelled. One that `mayPartlyFail`
        succeeds with the status 1 too, as long as it reports no error: that is a cohort with failed cases.
        """
        python = shutil.which("PythonSlicer")
        if python is None:
            raise WorkerError("PythonSlicer was not found. Start Slicer by its launcher, or install Slicer again.")
        self._collect, self._writesOutside, self._mayPartlyFail = collect, writesOutside, mayPartlyFail
        environment = {name: value for name, value in (defaults or {}).items() if name not in os.environ}
        environment |= dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(self.folder))
        try:
            self._worker = Worker(python, command, self.folder, path, environment)
        except OSError as error:
            raise WorkerError(f"The worker could not be started: {error.strerror}.") from error
        self.pid = self._worker.pid
        self.running = True
        if inputs is not None:
            self._watchScene({node.GetID() for node in inputs if node})
        qt.QTimer.singleShot(_POLL_MS, self._tick)
        return self

    def wait(self) -> Any:
        """Return the job's value or raise its error. Slicer goes on handling events meanwhile."""
        try:
            while self.running:
                self._worker.wait(0.02)
                self._poll()
                slicer.app.processEvents()
        finally:
            self.cancel()
        if self.error:
            raise self.error
        return self.value

    def cancel(self, reason: str = "Cancelled.") -> None:
        """Stop the worker, if it is still running.

        Args:
            reason: The message of the `Cancelled` that `wait` then raises.
        """
        if self.running:
            self.running = False
            self.onProgress = lambda stage, fraction: None
            self._worker.stop(gently=self._writesOutside)
            self.error = Cancelled(reason)
            self._finish()

    def _watchScene(self, inputs: set[str]) -> None:
        @vtk.calldata_type(vtk.VTK_OBJECT)
        def onRemoval(scene: Any, event: str, node: Node) -> None:
            if node.GetID() in inputs:
                self.cancel(f"Cancelled, because '{node.GetName()}' was deleted.")

        scene = slicer.mrmlScene
        self._observers = [
            scene.AddObserver(scene.NodeAboutToBeRemovedEvent, onRemoval),
            scene.AddObserver(
                scene.StartCloseEvent, lambda *_: self.cancel("Cancelled, because the scene was closed.")
            ),
        ]

    def _tick(self) -> None:
        self._poll()
        if self.running:
            qt.QTimer.singleShot(_POLL_MS, self._tick)

    def _poll(self) -> None:
        if not self.running:
            return
        ended = self._worker.wait(0)
        self._read()
        if not (ended and self.running):
            return
        self.running, self.status = False, self._worker.status
        self._worker.stop()
        try:
            self._raiseIfFailed()
            self.value = self._collect()
        except Exception as error:
            self.error = error
        finally:
            self._finish()

    def _raiseIfFailed(self) -> None:
        if self.status == 0 or (self.status == 1 and self._mayPartlyFail and not self._sentence):
            return
        if self.status == 2:
            raise InputError(self._sentence or " ".join(self.log[-1:]))
        if self.log:
            logging.error("The DIS-CO worker's last output:\n%s", "\n".join(self.log[-60:]))
        if self._sentence:
            raise WorkerError(self._sentence)
        cause = f"Its last words were: {self.log[-1]}" if self.log else "It may have run out of memory."
        raise WorkerError(f"The worker stopped unexpectedly. {cause}")

    def _read(self) -> None:
        for name, receive in ((OUTPUT, self.onOutput), (LOG, self._receive)):
            for line in self._worker.read_lines(name):
                receive(line)

    def _receive(self, line: str) -> None:
        try:
            message = json.loads(line)
        except ValueError:
            message = None
        if not isinstance(message, dict):
            self.log.append(line)
        elif "stage" in message:
            self.onProgress(message["stage"], message["fraction"])
        elif "warning" in message:
            self._announced.append(message["warning"])
            self.warn([self.inUsersTerms(message["warning"])])
        elif "error" in message:
            self._sentence = self.inUsersTerms(message["error"])

    def warn(self, sentences: Iterable[str]) -> list[str]:
        """Add to the worker's warnings, and return them all."""
        for sentence in sentences:
            self.warnings.append(sentence)
            self.onWarning(sentence)
        return self.warnings

    def withNames(self, stored: Iterable[str]) -> list[str]:
        """Give the stored warnings of this run as they were announced, with the names of the nodes."""
        waiting, sentences = list(self._announced), []
        for sentence in stored:
            if announced := next((each for each in waiting if storable(each) == sentence), None):
                waiting.remove(announced)
            sentences.append(self.inUsersTerms(announced or sentence))
        return sentences

    def inUsersTerms(self, sentence: str) -> str:
        for path, name in self.names.items():
            sentence = sentence.replace(str(path), name).replace(path.name, name)
        return sentence

    def _finish(self) -> None:
        for observer in self._observers:
            slicer.mrmlScene.RemoveObserver(observer)
        self._removeFolder()
        self.onFinished()

    def _removeFolder(self) -> None:
        self._scratch.remove()
        # Windows holds a killed process's files for a moment.
        for _ in range(20):
            shutil.rmtree(self.folder, ignore_errors=True)
            if not self.folder.exists():
                return
            time.sleep(0.05)
