"""The folders of results and cycles: their files, and when they may be replaced. Imports only the standard library."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..analysis.common import legend
from ..errors import InputError
from ..io import atomic
from ..io.atomic import check_writable
from ..io.tables import write_csv
from ..runtime.privacy import path_entries, storable_record
from . import input_index
from .upgrade import storable_report, upgrade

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
BATCH_RECORD = "batch.json"
CYCLE_RECORD = "cycle.json"
CYCLE_MAPS = {name: f"{name}.nrrd" for name in ("midposition", "amplitude", "ventilation")}


class FolderKind(NamedTuple):
    name: str
    record: str
    command: str
    format_version: int
    files: tuple[str, ...]
    """The patterns of all files that DIS-CO writes in it. Any other file is the user's."""

    def files_in(self, folder: Path) -> list[Path]:
        """List the files that DIS-CO wrote in a folder. A run with no analysis wrote no table, map or report."""
        files = [file for pattern in self.files for file in folder.glob(pattern) if not file.is_dir()]
        with suppress(OSError):
            if b'"lung_function"' not in (folder / RECORD).read_bytes():
                return [file for file in files if file.name not in _ANALYSIS_FILES]
        return files


_FILES = (RECORD, BATCH_RECORD, DISPLACEMENT, CHEST_PARTS, JACOBIAN, WARPED)
_ANALYSIS_FILES = (REPORT, COLOUR_TABLE, *MAPS.values(), *TABLES.values())
_RESULT_FILES = (*_FILES, *MASKS.values(), *KEYPOINTS.values(), *_ANALYSIS_FILES)
_PHASE_FILES = (f"phases/[0-9][0-9]/{name}" for name in _RESULT_FILES)
_CYCLE_FILES = (CYCLE_RECORD, BATCH_RECORD, REPORT, *CYCLE_MAPS.values(), *_PHASE_FILES)
RESULT = FolderKind("result", RECORD, "disco register", FORMAT_VERSION, _RESULT_FILES)
CYCLE = FolderKind("cycle", CYCLE_RECORD, "disco cycle", 1, _CYCLE_FILES)


def phase_folder(index: int) -> str:
    return f"phases/{index:02}"


def new_result(
    folder: Path, *, overwrite: bool, inputs: Sequence[str], kind: FolderKind = RESULT
) -> AbstractContextManager[Path]:
    """Yield a folder to fill. When the block ends well, its files replace those of an earlier run in `folder`."""
    check = partial(check_destination, folder, overwrite=overwrite, inputs=inputs, kind=kind)
    return atomic.new_folder(folder, check, partial(replace_result, kind=kind))


def find_inputs(record: Mapping[str, Any]) -> list[str]:
    """List the paths of a record's inputs that still exist."""
    return [each["path"] for each in path_entries(record) if os.path.exists(each.get("path") or "")]


def replace_result(new: Path, target: Path, kind: FolderKind = RESULT, former: FolderKind | None = None) -> None:
    """Move a finished folder to `target`, where the user's own files stay. `former` is the kind there, if another."""
    atomic.replace_files(new, target, (former or kind).files_in(target), kind.record)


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


def is_result(folder: Path, kind: FolderKind = RESULT) -> bool:
    try:
        record = json.loads((folder / kind.record).read_bytes())
        return "format_version" in record and "DISCOLogic" in record["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write_record(folder: Path, record: dict[str, Any], kind: FolderKind = RESULT) -> None:
    """Write the record with no name of a file or folder. Its paths go to the user's own index instead."""
    text = json.dumps(storable_record(record), indent=2, allow_nan=False)
    (folder / kind.record).write_text(text + "\n", encoding="ascii")
    input_index.remember(record)


def write_tables(folder: Path, function: dict[str, Any]) -> None:
    """Write the CSV files. `function` is the record's `lung_function`."""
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
        self.written_record = _read_record(folder, kind)
        self.record_to_save = input_index.with_paths(self.written_record)
        """With the paths of the inputs, if the result was made here."""
        try:
            self.record = upgrade(self.record_to_save)
            """The same in today's form."""
        except (KeyError, TypeError, AttributeError):
            raise self.damaged(kind.record, "its entries are not of their kinds") from None
        self._stamps = {file.name: _stamp(file) for file in self.folder.iterdir() if file.is_file()}
        self._batch_record = (self.folder / BATCH_RECORD).read_bytes() if BATCH_RECORD in self else None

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

    def find_phase(self, index: int) -> Path:
        """Give the folder of a cycle's phase, unless another run has taken the cycle's place."""
        return self.path(CYCLE_RECORD).parent / phase_folder(index)

    def copy(self, name: str, folder: Path) -> None:
        """Copy a file, without the names that earlier releases stored in it.

        The copy keeps its time, so that whoever reads a folder that is saved over itself can go on.
        """
        if name == self._kind.record:
            write_record(folder, self.record_to_save, self._kind)
        elif name == REPORT:
            page = storable_report(self.path(name).read_bytes().decode(errors="replace"), self.record)
            (folder / name).write_bytes(page.encode())
        else:
            shutil.copyfile(self.path(name), folder / name)
        os.utime(folder / name, ns=(self.path(name).stat().st_mtime_ns,) * 2)

    def note_saved(self, folder: Path) -> None:
        """Accept the files as they are now, if `folder` is this very one. A cohort's case stays one."""
        if self.folder.exists() and folder.samefile(self.folder):
            with suppress(TypeError, ValueError):
                sizes = {
                    file.relative_to(folder).as_posix(): file.stat().st_size for file in self._kind.files_in(folder)
                }
                record = json.loads(self._batch_record or "") | {"output_bytes": sizes}
                (folder / BATCH_RECORD).write_text(json.dumps(record, indent=2))
            self._stamps = {name: _stamp(self.folder / name) for name in self._stamps}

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
    """Tell whether a path lies in a folder. It goes by identity, as many file systems ignore letter case."""
    return any(os.path.exists(above) and folder.samefile(above) for above in (path, *path.parents))


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def checked_label(label: object) -> str | None:
    """Return the title of a report as one line, or None if it is blank."""
    if not isinstance(label, str | None):
        raise InputError(f"The label must be text, and is a {type(label).__name__}.")
    return " ".join((label or "").split()) or None
