"""Folders for unfinished work, which outlive a killed process only until the next run in the same place.

Imports only the standard library, as the Slicer module uses it too.
"""

import os
import shutil
import socket
import sys
import weakref
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

_LOCK = ".lock"


class ScratchFolder:
    """A new folder that holds a lock, which the system releases however the process ends.

    One for outputs must not be private: on Windows, a file keeps its folder's permissions when it is moved out.
    """

    def __init__(self, parent: Path, prefix: str, *, is_private: bool = True) -> None:
        remove_abandoned(parent, prefix)
        self.path = parent / f"{prefix}{os.urandom(6).hex()}"
        self.path.mkdir(0o700 if is_private else 0o777)
        self._files: list[BinaryIO] = []
        self._finalizer = weakref.finalize(self, _release, self.path, self._files, os.getpid())
        with suppress(OSError):  # on a file system without locks, the folder never counts as abandoned
            self._files.append(file := (self.path / _LOCK).open("wb", buffering=0))
            _lock(file)
            file.write(_machine())

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.remove()

    def remove(self) -> None:
        """Remove the folder now, rather than with this object or at the end of the process."""
        self._finalizer()


def remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove the scratch folders that killed processes of this machine have left."""
    with suppress(OSError):
        for folder in filter(_is_abandoned, list(parent.glob(f"{prefix}*"))):
            remove_folder(folder)


def is_scratch(folder: Path) -> bool:
    try:
        return (folder / _LOCK).stat().st_size == len(_machine())  # Windows lets nobody else read what is locked
    except OSError:
        return False


def remove_folder(folder: Path) -> None:
    for _ in range(3):  # another thread, or a process that is just ending, may still add a file
        shutil.rmtree(folder, ignore_errors=True)


def _release(folder: Path, files: list[BinaryIO], owner: int) -> None:
    for file in files:
        file.close()
    if os.getpid() == owner:  # and not a fork of it
        remove_folder(folder)


def _is_abandoned(folder: Path) -> bool:
    """Tell whether a folder's lock is free.

    The machine's name is written once the lock is held. Another machine's lock may not show on a network drive.
    """
    try:
        with (folder / _LOCK).open("r+b", buffering=0) as file:
            if file.read() != _machine():
                return False
            file.seek(0)
            _lock(file)
    except OSError:
        return False
    return True


def _machine() -> bytes:
    return socket.gethostname().encode(errors="replace") + b"\n"


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
