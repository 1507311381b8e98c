"""One run of the worker process, from its temporary folder to its outcome."""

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
from DISCOLogic.runtime.privacy import storable
from DISCOLogic.runtime.scratch import ScratchFolder, remove_abandoned

from .. import Node
from . import bootstrap

_POLL_MS = 100
_GRACE_SECONDS = 12.0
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
    """Write the inputs to `folder` and call `start`, both inside a `with` block. However it ends, the folder goes.

    The process is polled: once a scripted CLI module has run, a QProcess in Slicer may never signal that it finished.
    """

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
        self._unread = [b"", b""]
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
        order = {"command": list(map(str, command)), "path": list(map(str, path)), "defaults": defaults or {}}
        self._order = self.folder / "order.json"
        self._order.write_text(json.dumps(order | {"slicer": os.getpid()}), encoding="utf-8")
        self._collect, self._writesOutside, self._mayPartlyFail = collect, writesOutside, mayPartlyFail
        self._process = qt.QProcess()
        self._process.start(python, [bootstrap.__file__, str(self._order)])
        if not self._process.waitForStarted(30_000):
            raise WorkerError(f"The worker could not be started: {self._process.errorString()}")
        self.running = True
        if inputs is not None:
            self._watchScene({node.GetID() for node in inputs if node})
        qt.QTimer.singleShot(_POLL_MS, self._tick)
        return self

    def wait(self) -> Any:
        """Return the job's value or raise its error. Slicer goes on handling events meanwhile."""
        try:
            while self.running:
                self._process.waitForFinished(20)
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
            self._stop()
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

    def _ended(self) -> bool:
        return self._process.state() == qt.QProcess.NotRunning or bool(self.pid and not bootstrap.isAlive(self.pid))

    def _poll(self) -> None:
        if not self.running:
            return
        ended = self._ended()
        if ended:
            self._process.waitForFinished(1000)
        self._read()
        if not (ended and self.running):
            return
        self.running = False
        if self.status is None:
            self._stop()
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
        chunks = (self._process.readAllStandardOutput(), self._process.readAllStandardError())
        for channel, receive in enumerate((self.onOutput, self._receive)):
            *lines, self._unread[channel] = (self._unread[channel] + bytes(chunks[channel].data())).split(b"\n")
            for line in lines:
                if line.strip():
                    receive(line.decode("utf-8", "replace").rstrip())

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
        else:
            self.pid, self.status = message.get("pid", self.pid), message.get("status", self.status)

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

    def _stop(self) -> None:
        self._order.unlink(missing_ok=True)
        self._process.waitForFinished(1)
        self._read()
        if self.pid:
            deadline = time.monotonic() + _GRACE_SECONDS
            if self._writesOutside and not self._ended() and bootstrap.interrupt(self.pid):
                while not self._ended() and time.monotonic() < deadline:
                    self._process.waitForFinished(50)
            bootstrap.kill(self.pid)
        if self._process.state() != qt.QProcess.NotRunning and not self._process.waitForFinished(3000):
            self._process.kill()
            self._process.waitForFinished(1000)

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
