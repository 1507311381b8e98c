"""The cohort's output folder, which one run at a time may change."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ..cycle.folder import CYCLE
from ..errors import InputError
from ..io.atomic import remove_folder, replace_folder
from ..results.folder import is_result
from .case_process import RESULT
from .cases import Case
from .fingerprints import RECORD, Fingerprint, Record, Settings
from .ids import INDEX, SUMMARY

_PRIVATE = ".disco-batch"


@dataclass(frozen=True)
class Output:
    """Everything unfinished lies in `workspace`, on the same file system, and reaches its place by one rename."""

    root: Path
    workspace: Path

    def obstacle(self, case: Case, *, overwrite: bool) -> str:
        """Why the case's folder must not be replaced. Empty when it may be."""
        folder = self.root / case.id
        if case.is_cycle and self.root.is_relative_to(os.path.realpath(case.files["phases"])):
            return f"{self.root} lies among the phases, where results would be taken for scans. Choose another output."
        if not os.path.lexists(folder):
            return ""
        if folder.is_symlink() or not folder.is_dir() or folder.resolve().parent != self.root:
            return f"{folder} is a file or a link. Move it away, or choose another id."
        if any(Path(os.path.realpath(path)).is_relative_to(folder) for path in case.files.values()):
            return f"{folder} holds an input of the case. Choose another output folder."
        if (folder / RECORD).exists() or not any(folder.iterdir()):
            return ""
        if is_result(folder, CYCLE) if case.is_cycle else is_result(folder):
            return "" if overwrite else f"{folder} is a result from elsewhere. Move it away, or use --overwrite."
        return f"{folder} exists and is no result. Move it away, or choose another id."

    def publish(self, case_id: str, attempt_folder: Path, inputs: Fingerprint, settings: Settings) -> None:
        new = attempt_folder / RESULT
        sizes = {file.relative_to(new).as_posix(): file.stat().st_size for file in new.rglob("*") if file.is_file()}
        Record(inputs, settings, sizes).write(new, self.workspace)
        try:
            replace_folder(new, self.root / case_id)
        finally:
            remove_folder(attempt_folder)

    def keep_log(self, case_id: str, text: str) -> None:
        """Keep what a failed case printed, or forget it once there is nothing to say."""
        log = self.root / _PRIVATE / "logs" / f"{case_id}.txt"
        with suppress(OSError, UnicodeError):
            if text:
                log.parent.mkdir(exist_ok=True)
                log.write_text(text + "\n", encoding="utf-8")
            else:
                log.unlink()


def check_output(root: Path, table: Path) -> None:
    """Refuse a folder where the summary or the index would replace somebody's own file."""
    for file in (root / SUMMARY, root / INDEX):
        if not os.path.lexists(file):
            continue
        if not (root / _PRIVATE).is_dir() or (file.exists() and (file.is_dir() or file.samefile(table))):
            raise InputError(f"{file} exists and would be replaced. Move it away, or choose another output folder.")


@contextmanager
def exclusive_output(root: Path, say: Callable[[str], None]) -> Iterator[Output]:
    """Wait for any other run to end, then clear what a killed one left. The lock ends with its process."""
    private = root / _PRIVATE
    lock, work = FileLock(private / "lock"), private / "work"
    try:
        private.mkdir(parents=True, exist_ok=True)
        while not _acquired(lock):
            say(f"Waiting for another run on {root} to end")
    except OSError as error:
        raise InputError(f"{root} cannot be written: {error.strerror}. Choose another output folder.") from None
    try:
        remove_folder(work)
        workspace = work / os.urandom(4).hex()
        workspace.mkdir(parents=True)
        yield Output(root, workspace)
    finally:
        remove_folder(work)
        lock.release()


def _acquired(lock: FileLock) -> bool:
    try:
        lock.acquire(timeout=0.5)
    except Timeout:
        return False
    return True
