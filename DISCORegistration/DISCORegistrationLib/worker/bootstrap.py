"""What PythonSlicer runs: `bootstrap.py ORDER.json`. Sets the worker up, and runs a module or script in it."""

import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path


def isAlive(pid: int) -> bool:
    if sys.platform == "win32":
        import ctypes

        synchronize, stillRunning = 0x00100000, 0x102
        kernel = ctypes.windll.kernel32
        handle = kernel.OpenProcess(synchronize, False, pid)
        if not handle:
            return False
        try:
            return kernel.WaitForSingleObject(handle, 0) == stillRunning
        finally:
            kernel.CloseHandle(handle)
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True


def interrupt(pid: int) -> bool:
    """Ask a worker to clean up and end. False where that cannot be asked."""
    if sys.platform == "win32":
        return False
    with suppress(OSError):
        os.kill(pid, signal.SIGTERM)
    return True


def kill(pid: int) -> None:
    """End a worker and its children. Killing PythonSlicer would not do: it only launches Python, which lives on."""
    if sys.platform == "win32":
        if isAlive(pid):
            command = ["taskkill", "/F", "/T", "/PID", str(pid)]
            subprocess.run(command, capture_output=True, creationflags=subprocess.CREATE_NO_WINDOW)
    else:
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def _tell(**message: object) -> None:
    print("\n" + json.dumps(message), file=sys.stderr, flush=True)


def _isHeard() -> bool:
    try:
        print(file=sys.stderr, flush=True)
    except OSError:
        return False
    return True


def _endWithSlicer(slicerPid: int, folder: Path) -> None:
    while isAlive(slicerPid):
        time.sleep(0.2)
    shutil.rmtree(folder, ignore_errors=True)
    if interrupt(os.getpid()):
        time.sleep(2)
    kill(os.getpid())


def _prepare(order: dict, folder: Path) -> None:
    # The launcher puts Slicer's packages before PYTHONPATH, so the path is set here, and children skip the launcher.
    sys.path[:] = order["path"] + [
        entry for entry in sys.path if Path(entry).resolve() != Path(__file__).resolve().parent
    ]
    launcher = Path(sys.executable)
    python = launcher.with_name("python-real" + launcher.suffix)
    if python.is_file():
        sys.executable = str(python)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*order["path"], os.environ.get("PYTHONPATH")]))
    os.environ.update(dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(folder)), PYTHONIOENCODING="utf-8")
    # Slicer's ITK plug-ins are built for its own ITK, not for the one inside the worker's SimpleITK.
    os.environ.pop("ITK_AUTOLOAD_PATH", None)
    for name, value in order["defaults"].items():
        os.environ.setdefault(name, value)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)  # type: ignore[union-attr]


def main(orderFile: Path) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.setsid()
    # Slicer cancels by removing the order and then looking for this line, so no worker can slip through.
    _tell(pid=os.getpid())
    if not orderFile.is_file():
        return
    order = json.loads(orderFile.read_text(encoding="utf-8"))
    _prepare(order, orderFile.parent)
    threading.Thread(target=_endWithSlicer, args=(order["slicer"], orderFile.parent), daemon=True).start()
    sys.argv = order["command"]
    status: object = 0
    try:
        if sys.argv[0].endswith(".py"):
            runpy.run_path(sys.argv[0], run_name="__main__")
        else:
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
    except SystemExit as stop:
        status = stop.code or 0
    finally:
        if not (_isHeard() and isAlive(order["slicer"])):  # A broken pipe may end the work before the watcher wakes.
            shutil.rmtree(orderFile.parent, ignore_errors=True)
    _tell(status=status if isinstance(status, int) else 1)
    raise SystemExit(status)  # type: ignore[arg-type]


if __name__ == "__main__":
    main(Path(sys.argv[1]))
