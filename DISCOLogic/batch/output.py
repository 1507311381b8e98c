"""The cohort's output folder, which one run at a time may change."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import InputError
from ..results import folder as layout
from ..results.folder import CYCLE, is_result
from ..runtime.privacy import quoted
from ..runtime.scratch import remove_folder
from .cases import Case
from .fingerprints import RECORD, CaseRecord, Fingerprint, Settings
from .ids import INDEX, SUMMARY, comparable
from .job import CODE, RESULT

_PRIVATE = ".disco-batch"


@dataclass(frozen=True)
class Output:
    """Everything unfinished lies in `workspace`, on the same file system, and reaches its place by renaming."""

    root: Path
    workspace: Path

    def obstacle(self, case: Case, *, overwrite: bool) -> str:
        """Say why the case's folder must not be replaced. The text is empty if it may be."""
        folder = self.root / case.id
        subject = f"The case's folder {quoted(folder)}"
        if case.is_cycle and self.root.is_relative_to(os.path.realpath(case.files["phases"])):
            return (
                f"The output folder {quoted(self.root)} lies among the phases, where results would be taken for scans. "
                "Choose another output."
            )
        if not os.path.lexists(folder):
            return ""
        if folder.is_symlink() or not folder.is_dir() or folder.resolve().parent != self.root:
            return f"{subject} is a file or a link. Move it away, or choose another id."
        if any(Path(os.path.realpath(path)).is_relative_to(folder) for path in case.files.values()):
            return f"{subject} holds an input of the case. Choose another output folder."
        if (folder / RECORD).exists() or not any(folder.iterdir()):
            return ""
        if is_result(folder, CYCLE) if case.is_cycle else is_result(folder):
            return "" if overwrite else f"{subject} is a result from elsewhere. Move it away, or use --overwrite."
        return f"{subject} exists and is no result. Move it away, or choose another id."

    def publish(self, case: Case, attempt_folder: Path, inputs: Fingerprint, settings: Settings) -> None:
        """Put a result in its place, where it replaces only the files that DIS-CO wrote."""
        new, folder = attempt_folder / RESULT, self.root / case.id
        kind = CYCLE if case.is_cycle else layout.RESULT
        former = next((each for each in (layout.RESULT, CYCLE) if (folder / each.record).exists()), kind)
        sizes = {file.relative_to(new).as_posix(): file.stat().st_size for file in new.rglob("*") if file.is_file()}
        try:
            record = CaseRecord(inputs, settings, sizes, (attempt_folder / CODE).read_text())
            if not folder.exists():
                record.write(new, self.workspace)
            # The old record stays until the end, so that the next run knows the folder if this one is killed.
            layout.replace_result(new, folder, kind, former._replace(files=tuple(set(former.files) - {RECORD})))
            record.write(folder, self.workspace)
        finally:
            remove_folder(attempt_folder)

    def finished_besides(self, cases: Iterable[Case]) -> list[Path]:
        """List the folders of the finished cases that are not among these."""
        listed = {comparable(case.id): self.root / case.id for case in cases}

        def is_listed(folder: Path) -> bool:
            twin = listed.get(comparable(folder.name))
            return twin is not None and twin.exists() and twin.samefile(folder)

        return [folder for folder in sorted(self.root.iterdir()) if not is_listed(folder) and CaseRecord.read(folder)]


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
        remove_folder(private / "logs")  # Earlier releases kept there what a case printed, names of files too.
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
