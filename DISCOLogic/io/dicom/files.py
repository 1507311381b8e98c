"""Finds files that may be DICOM, without the slow import of pydicom."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TypeGuard

from ...errors import InputError

MAX_FILES = 100_000


def files_below(folder: Path, *, broken_links: bool = False) -> Iterator[Path]:
    """Yield the files below a folder. Links are followed, but each folder is visited once."""
    seen = set()
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        if os.path.realpath(parent) in seen:
            subfolders.clear()
            continue
        seen.add(os.path.realpath(parent))
        subfolders.sort()
        for path in (Path(parent, name) for name in names):
            if os.path.isfile(path) or (broken_links and not os.path.exists(path)):
                yield path


def listed_files(path: Path, described: str) -> list[Path]:
    files = [path] if path.is_file() else list(itertools.islice(files_below(path, broken_links=True), MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise InputError(f"There are over {MAX_FILES:,} files in {described}. Give the folder of one study.")
    return sorted(files)


def is_dicom(start: bytes) -> bool:
    """Tell DICOM from a file's first bytes.

    Old files have no preamble, and begin with an early element of group 2 or 8.
    """
    return start[128:132] == b"DICM" or (
        start[:2] in (b"\x02\0", b"\x08\0") and start[2:4] < b"\x20" and start[3:4] == b"\0"
    )


def may_be_dicom(source: object) -> TypeGuard[str | os.PathLike[str]]:
    """Tell whether an input is a folder or a DICOM file."""
    if not isinstance(source, str | os.PathLike):
        return False
    try:
        if not os.path.isfile(source):
            return os.path.isdir(source)
        with open(source, "rb") as file:
            return is_dicom(file.read(132))
    except OSError:
        return False
