"""The result folder: its file names, its record, and when it may be replaced. Imports only the standard library."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..analysis.common import legend
from ..errors import InputError
from ..io.atomic import check_writable
from ..io.tables import write_csv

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


class FolderKind(NamedTuple):
    name: str
    record: str
    command: str
    format_version: int
    own_results: str = ""
    """The pattern of the result records that belong to it."""


RESULT = FolderKind("result", RECORD, "disco register", FORMAT_VERSION)


def check_destination(
    folder: Path, *, overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = (), kind: FolderKind = RESULT
) -> None:
    """Refuse a place unless it is free, an empty folder, or with `overwrite` an earlier folder of the same kind."""
    check_writable(folder)
    place = folder.resolve()
    if place != folder.absolute():
        check_writable(place)
    if not place.exists():
        return
    if not place.is_dir():
        raise InputError(f"{folder} is a file, and the {kind.name} is a folder. Choose another output.")
    for source in map(Path, inputs):
        if _holds(place, source.resolve()) or _holds(place, source.parent.resolve()):
            raise InputError(f"{folder} holds the input {source}, so it cannot be replaced. Choose another output.")
    if os.path.ismount(place) or _holds(place, Path.cwd()):
        raise InputError(f"{folder} is in use as the working folder or a drive. Give a new folder inside it.")
    if not os.access(place, os.R_OK | os.W_OK):
        raise InputError(f"{folder} cannot be written: permission denied. Choose another output.")
    if not any(place.iterdir()):
        return
    if not is_result(place, kind):
        raise InputError(
            f"{folder} exists already and is not a {kind.name} folder, so not even --overwrite replaces it. "
            "Choose a new or an empty folder."
        )
    if not overwrite:
        raise InputError(f"{folder} exists already. Choose another output, or replace it with --overwrite.")
    own = set(place.glob(kind.own_results)) if kind.own_results else set()
    if nested := next((record for record in place.glob(f"*/**/{RECORD}") if record not in own), None):
        raise InputError(f"{folder} holds another result, {nested.parent}. Move that out, or choose another output.")


def is_result(folder: Path, kind: FolderKind = RESULT) -> bool:
    try:
        record = json.loads((folder / kind.record).read_bytes())
        return "format_version" in record and "DISCOLogic" in record["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write_record(folder: Path, record: dict[str, Any], kind: FolderKind = RESULT) -> None:
    (folder / kind.record).write_text(json.dumps(record, indent=2, allow_nan=False) + "\n", encoding="ascii")


def write_tables(folder: Path, function: dict[str, Any]) -> None:
    """`function` is the record's `lung_function`."""
    for name, rows in (("regions", function["regions"]), ("lungs", [*function["lungs"], function["total"]])):
        columns = [key for key in legend.COLUMNS if key in function["total"]]
        write_csv(folder / TABLES[name], columns, [[row[key] for key in columns] for row in rows])


def write_colour_table(folder: Path) -> None:
    colours = [f"{c.value} {c.name.replace(' ', '_')} {' '.join(map(str, c.rgb))} 255\n" for c in legend.PRM_CLASSES]
    (folder / COLOUR_TABLE).write_text("".join(["0 Background 0 0 0 0\n", *colours]), encoding="ascii")


class StoredFolder:
    """A result folder that is read bit by bit. It notices when another run has taken its place meanwhile."""

    def __init__(self, folder: Path, kind: FolderKind = RESULT) -> None:
        self.folder, self._kind = folder.absolute(), kind
        self.record = _read_record(folder, kind)
        self._stamps = {file.name: _stamp(file) for file in self.folder.iterdir() if file.is_file()}

    def __contains__(self, name: str) -> bool:
        return name in self._stamps

    def __iter__(self) -> Iterator[str]:
        return iter(self._stamps)

    def path(self, name: str) -> Path:
        file = self.folder / name
        if name not in self:
            raise InputError(
                f"The {self._kind.name} folder {self.folder} has no {name}. Register the scans again to get it."
            )
        if _stamp(file) != self._stamps[name]:
            raise InputError(f"{file} was changed or removed after the {self._kind.name} was loaded. Load it again.")
        return file

    def copy(self, name: str, folder: Path) -> None:
        """The copy keeps its time, so that a result saved over its own folder stays valid."""
        shutil.copyfile(self.path(name), folder / name)
        os.utime(folder / name, ns=(self.path(name).stat().st_mtime_ns,) * 2)

    def damaged(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.folder / name} is damaged: {cause}. Restore it, or register the scans again.")


def _read_record(folder: Path, kind: FolderKind) -> dict[str, Any]:
    file = folder / kind.record
    if not os.path.isfile(file):
        cause = f"it holds no {kind.record}" if os.path.isdir(folder) else "there is no such folder"
        raise InputError(f"{folder} is not a {kind.name} folder: {cause}. Give the folder that `{kind.command}` wrote.")
    try:
        record = json.loads(file.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}. Restore it, or register the scans again.") from None
    version = record.get("format_version") if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{file} has no valid format_version. Give a folder that `{kind.command}` wrote.")
    if version > kind.format_version:
        raise InputError(
            f"{file} has format_version {version}, which is newer than the {kind.format_version} that this "
            "version of DIS-CO reads. Update DIS-CO."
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
