"""One attempt at one case, the same on this machine and on a cluster's worker.

An attempt writes only into a new folder of its own. The run, which holds the output's lock, moves the result into
place. So a worker that is late, lost or doubled can damage nothing.
"""

import json
import os
import shutil
import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError
from ..runtime.privacy import quoted
from ..runtime.worker import LOG, Worker
from .cases import Case
from .fingerprints import Fingerprint, Settings, fingerprint

RESULT, FAILURE, CODE = "result", "failure.txt", "code.txt"
"""What a case's process leaves in its folder."""

_LOG_BYTES = 20_000


@dataclass(frozen=True)
class Job:
    case: Case
    settings: Settings
    out: Path
    workspace: Path
    earlier_contents: str | None  # of the inputs of a result that still serves if they have not changed


@dataclass(frozen=True)
class Outcome:
    inputs: Fingerprint | None = None
    folder: Path | None = None  # holds a new result; None when the earlier one still serves
    failure: str = ""
    killed: bool = False
    log: str = field(default="", repr=False)  # what a case that crashed printed


def attempt(job: Job, threads: int, unwanted: Callable[[], bool]) -> Outcome:
    """Register the case in a process of its own, which is stopped as soon as `unwanted()`."""
    folder = job.workspace / os.urandom(6).hex()
    try:
        if not job.workspace.is_dir():
            return Outcome(failure=f"The worker cannot see the folder {quoted(job.out)}. Choose a shared one.")
        for column, path in job.case.files.items():
            if not path.exists():
                return Outcome(
                    failure=f'Cannot find the input {quoted(path)}. Check the path in the column "{column}".'
                )
        inputs = fingerprint(job.case, job.out)
        if inputs.contents == job.earlier_contents:
            return Outcome(inputs)
        folder.mkdir()
        status = _run_process(job, threads, folder, unwanted)
        outcome = Outcome(inputs, folder) if status == 0 and (folder / RESULT).is_dir() else _failure(folder, status)
    except Exception as error:
        outcome = Outcome(failure=reason_for(error))
    if outcome.failure:
        shutil.rmtree(folder, ignore_errors=True)
    return outcome


def _run_process(job: Job, threads: int, folder: Path, unwanted: Callable[[], bool]) -> int:
    order = {
        "folder": str(folder),
        "inputs": {**{role: str(path) for role, path in job.case.files.items()}, **job.case.options},
        "parameters": job.settings.parameters,
        "outputs": {"analysis": job.settings.analysis, "small_outputs": job.settings.small_outputs},
        "threads": threads,
    }
    limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS")
    environment = dict.fromkeys(limits, str(threads))
    if str(folder).isascii():  # elsewhere the readers need a temporary folder whose name ITK can take
        environment["TMPDIR"] = str(folder)
    worker = Worker(sys.executable, [f"{__package__}.case_process", json.dumps(order)], folder, sys.path, environment)
    try:
        while not (worker.wait(0.2) or unwanted()):
            pass
    finally:
        status = worker.stop()
    return status


def reason_for(error: Exception) -> str:
    """Turn whatever goes wrong with one case into its reason. Another library's words are quoted, so never stored."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"The file {quoted(str(error.filename))} cannot be used: {error.strerror}."
    return f"The case stopped with an error: {type(error).__name__}: {quoted(str(error))}"


def _failure(folder: Path, status: int) -> Outcome:
    log = (folder / LOG).read_bytes()[-_LOG_BYTES:].decode(errors="replace").strip()
    if (folder / FAILURE).exists():
        return Outcome(failure=(folder / FAILURE).read_text(encoding="utf-8"), log=log if "Traceback" in log else "")
    if status == -9:
        failure = "The case's process was killed, most likely for lack of memory. Run fewer cases at once."
    elif status < 0:
        failure = f"The case's process was ended by signal {-status} ({signal.strsignal(-status)}). Run it again."
    else:
        failure = f"The case's process ended with status {status}."
    return Outcome(failure=failure, killed=status < 0, log=log)
