"""Tells whether a result still belongs to its case's inputs and settings. Each result folder keeps a record of both."""

import dataclasses
import hashlib
import json
import os
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..parameters import LUNGS
from ..results.folder import BATCH_RECORD, CYCLE, is_result
from ..results.upgrade import upgrade
from .cases import Case

RECORD = BATCH_RECORD
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Settings:
    parameters: dict[str, Any]
    analysis: bool
    small_outputs: bool

    def serve(self, wanted: "Settings") -> bool:
        """Tell whether a result with these settings will do. One with more outputs than are wanted does."""
        enough = self.analysis >= wanted.analysis and self.small_outputs <= wanted.small_outputs
        return enough and _same_registration(self.parameters, wanted.parameters)

    def for_case(self, case: Case) -> "Settings":
        """Give the settings of a case. A cycle's folder has the same files whichever outputs are asked for."""
        return dataclasses.replace(self, analysis=True, small_outputs=False) if case.is_cycle else self

    def for_the_lungs(self) -> "Settings":
        return dataclasses.replace(self, parameters=self.parameters | {"region": LUNGS})


def _same_registration(stored: dict[str, Any], wanted: dict[str, Any]) -> bool:
    """Compare parameters. For the lungs, neither the chest's count nor those that are newer than the record."""
    if stored["region"] != LUNGS:
        return stored == wanted
    return all(wanted.get(name) == value for name, value in stored.items() if not name.startswith("chest_"))


@dataclass(frozen=True)
class Fingerprint:
    """Equal `stamps` spare reading the files. Where they differ, as after copying a cohort, `contents` decides."""

    stamps: str
    contents: str


@dataclass(frozen=True)
class CaseRecord:
    inputs: Fingerprint
    settings: Settings
    output_bytes: dict[str, int]
    code: str
    """The checksum of the source that computed the result. It is empty if none was stored."""

    @property
    def method(self) -> str:
        """A short checksum, which is equal for results of the same code and parameters."""
        parameters = self.settings.parameters
        unused = ("chest_",) if parameters["region"] == LUNGS else ()
        used = {name: value for name, value in parameters.items() if not name.startswith(unused)}
        # With a letter in front, no spreadsheet takes it for a number.
        return "m" + hashlib.sha256(json.dumps([self.code, used], sort_keys=True).encode()).hexdigest()[:7]

    def write(self, folder: Path, workspace: Path) -> None:
        draft = workspace / RECORD
        draft.write_text(json.dumps({"format_version": _FORMAT_VERSION, **dataclasses.asdict(self)}, indent=2))
        os.replace(draft, folder / RECORD)

    @classmethod
    def read(cls, folder: Path) -> "CaseRecord | None":
        """Read a case's record. It gives None if that is missing or damaged, or one of the outputs is."""
        try:
            written = json.loads((folder / RECORD).read_bytes())
            stored = upgrade(written)
            inputs, settings = Fingerprint(**stored["inputs"]), Settings(**stored["settings"])
            record = cls(inputs, settings, stored["output_bytes"], stored["code"])
            whole = all((folder / name).stat().st_size == size for name, size in record.output_bytes.items())
            whole = whole and bool(written["settings"]["parameters"])
            whole = whole and (is_result(folder) or is_result(folder, CYCLE))
            return record if whole and stored["format_version"] == _FORMAT_VERSION else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None


def fingerprint(case: Case, out: Path) -> Fingerprint:
    # Stamps come first: a file that changes while it is read then differs from them at the next run.
    return Fingerprint(stamps(case, out), _digest(case, out, _contents))


def stamps(case: Case, out: Path) -> str:
    return _digest(case, out, _stamp)


def _digest(case: Case, out: Path, describe: Callable[[Path], Iterator[bytes]]) -> str:
    from ..io.images.sources import files_of  # it is slow to import

    digest = hashlib.sha256(json.dumps(case.options, sort_keys=True).encode())
    for role, path in sorted(case.files.items()):
        digest.update(role.encode())
        for file in filter(os.path.isfile, files_of(path)):
            if file.is_relative_to(out) and out.is_relative_to(path):  # the results lie in a DICOM folder
                continue
            digest.update(b"next file")
            if role == "phases" and path in file.parents:  # a name may say which phase it is
                digest.update(ascii(unicodedata.normalize("NFC", file.relative_to(path).as_posix())).encode())
            for piece in describe(file):
                digest.update(piece)
    return digest.hexdigest()


def _stamp(file: Path) -> Iterator[bytes]:
    try:
        status = file.stat()
        yield ascii((str(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns)).encode()
    except OSError:
        yield b"unreadable"


def _contents(file: Path) -> Iterator[bytes]:
    try:
        with file.open("rb") as stream:
            yield from iter(lambda: stream.read(2**20), b"")
    except OSError:  # the readers say what is wrong with it, if it matters
        yield b"unreadable"
