"""The process that registers one case. It reads its order from standard input, and lives while that stays open.

The operating system closes the pipe however the other end dies, so this process cannot be left behind.
"""

import json
import os
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

from ..errors import HeaderQuotingError, InputError
from ..parameters import Parameters
from ..runtime.privacy import quoted
from ..runtime.sources import source_checksum

RESULT, FAILURE, LOG, CODE = "result", "failure.txt", "log.txt", "code.txt"
_COMPUTE_NO_FIGURE = ("batch", "cli", "phantom", "report")
_ending = threading.Lock()


def main() -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process of the terminal; the run handles it
    # On Windows, loading a library blocks while another thread reads descriptor 0.
    lifeline = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    order = json.loads(lifeline.readline())
    folder = Path(order["folder"])
    threading.Thread(target=_end_when_closed, args=(lifeline, folder), daemon=True).start()
    try:
        (folder / CODE).write_text(source_checksum(without=_COMPUTE_NO_FIGURE))  # A worker's may not be the run's.
        (_register_cycle if "phases" in order["inputs"] else _register)(order, folder / RESULT)
        failure = ""
    except HeaderQuotingError as error:
        failure = error.storable
    except MemoryError:
        failure = "There was not enough memory. Run fewer cases at once."
    except Exception as error:
        if not isinstance(error, InputError):
            traceback.print_exc()
        failure = reason_for(error)
    with _ending:
        try:
            if failure:
                (folder / FAILURE).write_text(failure, encoding="utf-8", errors="backslashreplace")
            sys.stderr.flush()
        finally:
            os._exit(1 if failure else 0)


def reason_for(error: Exception) -> str:
    """Turn whatever goes wrong with one case into its reason. Another library's words are quoted, so never stored."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"The file {quoted(str(error.filename))} cannot be used: {error.strerror}."
    return f"The case stopped with an error: {type(error).__name__}: {quoted(str(error))}"


def _register(order: dict[str, Any], target: Path) -> None:
    from ..api import register

    parameters = Parameters().replace(**order["parameters"])
    result = register(**order["inputs"], parameters=parameters, threads=order["threads"])
    result.save(target, **order["outputs"])


def _register_cycle(order: dict[str, Any], folder: Path) -> None:
    from ..workflows.cycle.run import write_cycle

    given, parameters = order["inputs"], Parameters().replace(**order["parameters"])
    target = given.get("target"), given.get("target_labels")
    folder.mkdir()
    write_cycle(folder, given["phases"], int(given["reference"]), parameters, None, *target, order["threads"])


def _end_when_closed(lifeline: BinaryIO, folder: Path) -> NoReturn:
    lifeline.read()
    with _ending:
        for stream in (1, 2):  # Windows deletes no open file, and these two are the log
            os.dup2(0, stream)
        for _ in range(3):  # the main thread may still be adding files
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)
