"""The result folder: its file names, its record, and when it may be replaced. Imports only the standard library."""

import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..analysis.common import legend
from ..errors import InputError
from ..io.atomic import check_writable

FORMAT_VERSION = 1

RECORD = "result.json"
DISPLACEMENT = "displacement.nrrd"
CHEST_PARTS = "chest_parts.nrrd"
JACOBIAN = "jacobian.nrrd"
WARPED = "warped.nrrd"
REPORT = "report.html"
MASKS = {"fixed": "fixed_mask.nrrd", "moving": "moving_mask.nrrd"}
MAPS = {name: f"{name}.nrrd" for name in legend.MAPS}
COLOUR_TABLE = "prm.ctbl"
TABLES = {"regions": "regions.csv", "lungs": "lungs.csv"}
KEYPOINTS = {"fixed": "keypoints_fixed.mrk.json", "moving": "keypoints_moving.mrk.json"}


def check_destination(folder: Path, *, overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuse a place for a result unless it is free, an empty folder, or with `overwrite` an earlier result."""
    check_writable(folder)
    place = folder.resolve()
    if place != folder.absolute():
        check_writable(place)
    if not place.exists():
        return
    if not place.is_dir():
        raise InputError(f"{folder} is a file, and the result is a folder. Choose another output.")
    for source in map(Path, inputs):
        if _holds(place, source.resolve()) or _holds(place, source.parent.resolve()):
            raise InputError(f"{folder} holds the input {source}, so it cannot be replaced. Choose another output.")
    if os.path.ismount(place) or _holds(place, Path.cwd()):
        raise InputError(f"{folder} is in use as the working folder or a drive. Give a new folder inside it.")
    if not os.access(place, os.R_OK | os.W_OK):
        raise InputError(f"{folder} cannot be written: permission denied. Choose another output.")
    if not any(place.iterdir()):
        return
    if not is_result(place):
        raise InputError(
            f"{folder} exists already and is not a result folder, so not even --overwrite replaces it. "
            "Choose a new or an empty folder."
        )
    if not overwrite:
        raise InputError(f"{folder} exists already. Choose another output, or replace it with --overwrite.")
    if nested := next(place.glob(f"*/**/{RECORD}"), None):
        raise InputError(f"{folder} holds another result, {nested.parent}. Move that out, or choose another output.")


def is_result(folder: Path) -> bool:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        return "format_version" in record and "DISCOLogic" in record["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write_record(folder: Path, record: dict[str, Any]) -> None:
    (folder / RECORD).write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="ascii")


class StoredFolder:
    """A result folder that is read bit by bit. It notices when another run has taken its place meanwhile."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.record = _read_record(folder)
        self._stamps = {file.name: _stamp(file) for file in self.folder.iterdir() if file.is_file()}

    def __contains__(self, name: str) -> bool:
        return name in self._stamps

    def path(self, name: str) -> Path:
        file = self.folder / name
        if name not in self:
            raise InputError(f"The result folder {self.folder} has no {name}. Register the scans again to get it.")
        if _stamp(file) != self._stamps[name]:
            raise InputError(f"{file} was changed or removed after the result was loaded. Load the result again.")
        return file

    def copy(self, name: str, folder: Path) -> None:
        """The copy keeps its time, so that a result saved over its own folder stays valid."""
        shutil.copyfile(self.path(name), folder / name)
        os.utime(folder / name, ns=(self.path(name).stat().st_mtime_ns,) * 2)

    def damaged(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.folder / name} is damaged: {cause}. Restore it, or register the scans again.")


def _read_record(folder: Path) -> dict[str, Any]:
    file = folder / RECORD
    if not os.path.isfile(file):
        cause = f"it holds no {RECORD}" if os.path.isdir(folder) else "there is no such folder"
        raise InputError(f"{folder} is not a result folder: {cause}. Give the folder that `disco register` wrote.")
    try:
        record = json.loads(file.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}. Restore it, or register the scans again.") from None
    version = record.get("format_version") if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{file} has no valid format_version. Give a folder that `disco register` wrote.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format_version {version}, which is newer than the {FORMAT_VERSION} that this version of "
            "DIS-CO reads. Update DIS-CO."
        )
    return record


def _holds(folder: Path, path: Path) -> bool:
    """By identity and not by name, as many file systems ignore letter case."""
    return any(os.path.exists(above) and folder.samefile(above) for above in (path, *path.parents))


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
