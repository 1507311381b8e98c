"""Runs a module or a script in a process that cannot be left behind: a cohort's case, or a job of the Slicer module.

The worker lives while its standard input stays open, and the operating system closes that pipe however the other end
dies. This file is also what the worker runs first, as `python worker.py FOLDER`. It imports only the standard library.
"""

import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

OUTPUT, LOG = "output.txt", "log.txt"
"""The files in a worker's folder that take its standard output and its standard error."""

_ORDER, _STATUS = "order.json", "status.txt"
_GRACE_SECONDS = 12.0  # `disco batch` takes up to 10 to end its own workers
# Ctrl-C is for the parent to handle. A whole session would also escape the `nice` of its parent on Linux.
_OWN_GROUP: dict[str, Any] = {"process_group": 0} if sys.version_info >= (3, 11) else {"start_new_session": True}


class Worker:
    """A running worker. Its `folder` is a temporary one, which it removes if it loses the process that started it.

    Args:
        python: The interpreter, or a launcher that starts one, such as PythonSlicer.
        command: A module's name or a script's path, and then its arguments.
        folder: An existing folder.
        path: The folders to import from, before the interpreter's own.
        environment: Variables to add to this process's.
    """

    def __init__(
        self,
        python: str,
        command: Sequence[object],
        folder: Path,
        path: Sequence[object],
        environment: Mapping[str, str],
    ) -> None:
        self._folder, self._bytes_read = folder, {OUTPUT: 0, LOG: 0}
        order = {"command": list(map(str, command)), "path": list(map(str, path))}
        (folder / _ORDER).write_text(json.dumps(order), encoding="ascii")
        with open(folder / OUTPUT, "wb") as output, open(folder / LOG, "wb") as log:
            self._process = subprocess.Popen(
                [python, __file__, folder],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=log,
                env=os.environ | environment,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                **_OWN_GROUP,
            )
        self.pid = self._process.pid

    @property
    def status(self) -> int | None:
        """The exit status that the command chose, or None if it crashed. A launcher's own would not tell them apart."""
        try:
            return int((self._folder / _STATUS).read_text())
        except (OSError, ValueError):
            return None

    def wait(self, seconds: float) -> bool:
        """Wait so long at most, and tell whether the process has ended."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode is not None

    def read_lines(self, name: str) -> list[str]:
        """Give the lines that `OUTPUT` or `LOG` has gained since the last call, but for blank ones."""
        has_ended, text = self.wait(0), b""
        with suppress(OSError), open(self._folder / name, "rb") as file:
            file.seek(self._bytes_read[name])
            text = file.read()
        text = text if has_ended else text[: text.rfind(b"\n") + 1]
        self._bytes_read[name] += len(text)
        return [line.rstrip() for line in text.decode(errors="replace").split("\n") if line.strip()]

    def stop(self, *, gently: bool = False) -> int:
        """End the worker and all that it started, and return the process's exit code.

        It must be called however the worker ends. `gently` first gives it time to clean up outside its folder.
        """
        assert self._process.stdin is not None
        if gently and sys.platform != "win32":
            self._process.stdin.close()
            self.wait(_GRACE_SECONDS)
        if sys.platform != "win32" or not self.wait(0):
            _kill(self.pid)
        self._process.stdin.close()
        return self._process.wait()


def _kill(pid: int) -> None:
    """Kill a process with its children. A launcher only starts Python, which would live on."""
    if sys.platform == "win32":
        command = ["taskkill", "/F", "/T", "/PID", str(pid)]
        subprocess.run(command, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW)
    else:
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _end_when_closed(lifeline: BinaryIO, folder: Path, is_abandoned: threading.Event) -> None:
    lifeline.read()
    is_abandoned.set()
    for stream in (1, 2):  # Windows deletes no open file
        os.dup2(0, stream)
    for _ in range(3):  # the main thread may still be adding files
        shutil.rmtree(folder, ignore_errors=True)
    os.kill(os.getpid(), signal.SIGTERM)  # The `disco` command catches it, and removes its unfinished output.
    time.sleep(_GRACE_SECONDS)
    _kill(os.getpgrp())


def _set_up_imports(path: list[str]) -> None:
    # A launcher puts its own packages before PYTHONPATH, so the path is set here, and children skip the launcher.
    sys.path[:] = path + [entry for entry in sys.path if Path(entry).resolve() != Path(__file__).resolve().parent]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*path, os.environ.get("PYTHONPATH")]))
    if (python := Path(sys.executable).with_stem("python-real")).is_file():
        sys.executable = str(python)
    # Slicer's ITK plug-ins are built for its own ITK, not for the one inside SimpleITK.
    os.environ.pop("ITK_AUTOLOAD_PATH", None)


def _work(folder: Path) -> None:
    # On Windows, loading a library blocks while another thread reads descriptor 0.
    lifeline, is_abandoned = open(os.dup(0), "rb", buffering=0), threading.Event()  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDWR), 0)
    order = json.loads((folder / _ORDER).read_bytes())
    (folder / _ORDER).unlink()  # It names the inputs.
    threading.Thread(target=_end_when_closed, args=(lifeline, folder, is_abandoned), daemon=True).start()
    _set_up_imports(order["path"])
    os.environ["PYTHONIOENCODING"] = "utf-8"
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)  # type: ignore[union-attr]
    sys.argv = order["command"]
    try:
        if sys.argv[0].endswith(".py"):
            runpy.run_path(sys.argv[0], run_name="__main__")
        else:
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
        sys.exit(0)
    except SystemExit as stop:
        with suppress(OSError):
            (folder / _STATUS).write_text(str(stop.code or 0) if isinstance(stop.code, int | None) else "1")
        raise
    finally:
        if is_abandoned.is_set():
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
