"""Outputs that appear whole or not at all: each is built beside its place, and then renamed."""

import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..runtime.scratch import ScratchFolder, remove_folder

STAGING_PREFIX = ".disco-unfinished-"

_unfinished: set[Path] = set()
_renaming = threading.RLock()


def check_writable(target: Path) -> None:
    """Refuse a place where nothing can be made. Only trying tells: permission bits do not, on a network drive."""
    try:
        parent = next(folder for folder in target.absolute().parents if os.path.lexists(folder))
        with suppress(FileNotFoundError):
            os.lstat(target)
        os.rmdir(tempfile.mkdtemp(prefix=STAGING_PREFIX, dir=parent))
    except StopIteration:
        raise InputError(f"{target} cannot be written: it lies in no folder. Choose another output.") from None
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}. Choose another output.") from None


def check_new_file(target: Path, *, overwrite: bool, inputs: Iterable[str | Path] = ()) -> None:
    check_writable(target)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if target.exists() and any(os.path.exists(source) and target.samefile(source) for source in inputs):
        raise InputError(f"{target} is an input, and inputs are never replaced. Choose another name.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists already. Choose another name, or replace it with --overwrite.")


@contextmanager
def new_file(target: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write to. It becomes `target` when the block ends well."""
    check_new_file(target, overwrite=overwrite)
    with _staging(target.absolute()) as staging:
        yield staging / target.name
        with _renaming:
            check_new_file(target, overwrite=overwrite)  # much may have happened meanwhile
            os.replace(staging / target.name, target)


@contextmanager
def new_folder(
    target: Path, check_replaceable: Callable[[], None], replace: Callable[[Path, Path], None] | None = None
) -> Iterator[Path]:
    """Yield a folder to fill. When the block ends well it takes the place of `target`, by default as a whole."""
    check_replaceable()
    target = target.resolve()
    with _staging(target) as staging:
        new = staging / "new"
        new.mkdir()
        yield new
        with _renaming:
            check_replaceable()  # much may have happened meanwhile
            (replace or replace_folder)(new, target)


def replace_folder(new: Path, target: Path) -> None:
    """Rename `new` to `target`. A folder that is there is moved beside `new`, and put back if the renaming fails."""
    old = new.with_name("old")
    try:
        if target.exists():
            target.rename(old)
        new.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)


def replace_files(new: Path, target: Path, former: Iterable[Path], record: str) -> None:
    """Put the files of `new` in the place of the `former` files of `target`, or change nothing. All else stays there.

    The file `record` goes first and comes last, so that a mixture of the two runs can never pass for a result.
    """
    if not target.exists():
        new.rename(target)
        return
    old = new.with_name("old")
    going = sorted(former, key=lambda file: file != target / record)
    coming = sorted(filter(Path.is_file, new.rglob("*")), key=lambda file: file == new / record)
    moves = [(file, old / file.relative_to(target)) for file in going]
    moves += [(file, target / file.relative_to(new)) for file in coming]
    begun: list[tuple[Path, Path]] = []
    try:
        for source, place in moves:
            if os.path.lexists(place):
                raise InputError(f"{place} is in the way, and DIS-CO did not write it. Move it, and run again.")
            begun.append((source, place))
            place.parent.mkdir(parents=True, exist_ok=True)
            source.rename(place)
    except BaseException:
        for source, place in reversed(begun):
            if os.path.lexists(place):
                place.rename(source)
        raise
    finally:
        for folder in {path.parent for move in begun for path in move if target in path.parent.parents}:
            with suppress(OSError):  # it is not empty
                folder.rmdir()


def discard_unfinished() -> None:
    """Remove all staged outputs, in a process that is about to end without unwinding.

    No output is put in place after this.
    """
    _renaming.acquire()
    for staging in list(_unfinished):
        remove_folder(staging)


@contextmanager
def _staging(target: Path) -> Iterator[Path]:
    staging = target.parent / STAGING_PREFIX
    try:
        with _renaming:
            target.parent.mkdir(parents=True, exist_ok=True)
            scratch = ScratchFolder(target.parent, STAGING_PREFIX, is_private=False)
            _unfinished.add(staging := scratch.path)
        with scratch:
            yield staging
    except OSError as error:
        written = error.filename2 or error.filename
        if error.errno and (not written or str(written).startswith(str(staging))):
            raise OSError(error.errno, error.strerror, str(target)) from error  # the name that the user knows
        raise
    finally:
        _unfinished.discard(staging)
