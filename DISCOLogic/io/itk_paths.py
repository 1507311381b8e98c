"""Names under which ITK can open a file. On Windows its readers take ASCII paths only."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..runtime.scratch import ScratchFolder


@contextmanager
def path_for_itk(path: str | os.PathLike[str]) -> Iterator[str]:
    """Yield the path itself if it is ASCII, else a temporary alias with the same extension."""
    path = Path(path).absolute()
    if str(path).isascii():
        yield str(path)
        return
    extension = "".join(suffix for suffix in path.suffixes[-2:] if suffix.isascii())
    with ascii_folder() as folder:
        yield str(alias(path, folder / f"file{extension}"))


@contextmanager
def ascii_folder() -> Iterator[Path]:
    """Make a private temporary folder.

    The usual one lies in the user's profile on Windows, so may not be ASCII itself.
    """
    places = (tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC"), "/tmp")
    parent = next((place for place in places if place and place.isascii() and os.access(place, os.W_OK)), None)
    with ScratchFolder(Path(parent or tempfile.gettempdir()), "disco-") as folder:
        yield folder


def alias(path: Path, new_path: Path) -> Path:
    """Link to the file, or copy it where links take a privilege."""
    try:
        new_path.symlink_to(path.absolute())
    except OSError:
        shutil.copyfile(path, new_path)
    return new_path
