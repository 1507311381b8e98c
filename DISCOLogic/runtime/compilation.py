"""Compiles kernels with numba's own cache, in a folder that belongs to one state of the source and one vector width.

numba checks only a kernel's own file, and not the functions and constants that are compiled into it from others.
"""

import os
import shutil
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

from .processor import LANES, PROCESSOR
from .sources import source_checksum

ABOVE_KERNELS = ("cli", "batch", "phantom", "api.py", "workflows", "results", "report")
"""These layers have no kernels, and no layer below them may import them."""

_KEYS_KEPT = 4  # Two versions with two vector widths each may share a place.
_CHECKSUM = "checksum"
_settings: Any = numba.config
_changing_settings = threading.Lock()
_compiling = threading.RLock()  # Another thread must not find a kernel's new files before their checksum.


def compile_and_cache(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Do what `numba.njit(cache=True)` does. With nowhere to write, the kernel is compiled in each process."""
    if not (root := _folder_of_key()):
        return numba.njit(**options)(function)
    owner = function.__module__, function.__qualname__, PROCESSOR, numba.__version__, sys.version_info[:2]
    folder = root / f"{zlib.crc32(repr(owner).encode()):08x}"
    kernel = _cached_in(folder, function, options) or numba.njit(**options)(function)
    kernel.compile = partial(_load_or_compile, kernel.compile, Path(kernel.stats.cache_path or folder))
    return kernel


def _cached_in(folder: Path, function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Give None if numba cannot write there. It reads the setting only now, so other functions keep their cache."""
    with _changing_settings, suppress(RuntimeError):
        former, _settings.CACHE_DIR = _settings.CACHE_DIR, str(folder)
        try:
            kernel: Any = numba.njit(cache=True, **options)(function)
        finally:
            _settings.CACHE_DIR = former
        return kernel if Path(kernel.stats.cache_path).is_relative_to(folder) else None
    return None


def _load_or_compile(numbas_compile: Callable[[Any], Any], folder: Path, signature: Any) -> Any:
    """Let numba see only files that pass their checksum, since it would run damaged machine code."""
    with _compiling:
        if not _is_intact(folder):
            _clear(folder)
        try:
            entry = numbas_compile(signature)
        except OSError:  # The disk is full. The kernel was compiled, and is still in memory.
            _clear(folder)
            return numbas_compile(signature)
        if not _is_intact(folder):
            with suppress(OSError):
                (folder / _CHECKSUM).write_bytes(_checksum(folder))
        return entry


def _checksum(folder: Path) -> bytes:
    checksum = 0
    for file in sorted(folder.iterdir()):
        if file.name != _CHECKSUM:
            checksum = zlib.crc32(file.read_bytes(), checksum)
    return b"%08x" % checksum


def _is_intact(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    return False


def _clear(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


@cache
def _folder_of_key() -> Path | None:
    key = f"{source_checksum(without=ABOVE_KERNELS)}-{LANES}" + "-checked" * bool(_settings.BOUNDSCHECK)
    for place in _places():
        folder = place.absolute() / "disco-kernels" / key
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            with suppress(OSError):
                os.utime(folder)
                for unused in sorted(folder.parent.iterdir(), key=os.path.getmtime)[:-_KEYS_KEPT]:
                    _clear(unused)
            return folder
    return None


def _places() -> Iterator[Path]:
    """Yield the places for a cache, in numba's own order."""
    if _settings.CACHE_DIR:
        yield Path(_settings.CACHE_DIR)
    yield Path(__file__).parents[1] / "__pycache__"
    import platformdirs  # Few runs get this far.

    with suppress(RuntimeError):  # The user has no home at all.
        if (place := platformdirs.user_cache_path("DIS-CO", appauthor=False)).is_absolute():
            yield place
