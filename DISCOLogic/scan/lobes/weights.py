"""Finds the weights of lungmask's lobe model: where the user says, in PyTorch's cache, or at its makers' address."""

import hashlib
import os
from http.client import HTTPException
from importlib import import_module
from pathlib import Path
from urllib.request import urlopen

from ...errors import InputError
from ...io import atomic
from ...runtime.progress import Progress
from .network import import_lungmask

ModelFolder = str | os.PathLike[str]

_TIMEOUT_SECONDS = 30
_CHUNK_BYTES = 1 << 20


def find_weights(model: ModelFolder | None, progress: Progress) -> Path:
    """Find the weights in a folder, under their makers' name, or in a file of any name, or else download them."""
    url: str = _makers_address()
    name = url.rpartition("/")[2]
    if model is not None:
        given = Path(model).expanduser()
        file = given / name if os.path.isdir(given) else given
        if not os.path.isfile(file):
            raise InputError(f"The lobe model {file} is not there. Name the folder that holds {name}, from {url}.")
        return file
    # lungmask keeps it here too. Its own download checks nothing, so the file may have been cut short.
    file = Path(import_module("torch.hub").get_dir(), "checkpoints", name)
    try:
        if not (os.path.isfile(file) and _is_whole(file)):
            with progress.stage("Downloading the lobe model", 0.02):
                _download(url, file, progress)
    except (OSError, HTTPException, InputError) as error:
        cause = str(getattr(error, "reason", error)).removesuffix(" Choose another output.").rstrip(".")
        raise InputError(
            f"The lobe model could not be downloaded to {file.parent}: {cause}. Try again, or fetch {url} on another "
            "computer, and name its folder as the lobe model (--lobe-model)."
        ) from None
    return file


def sha256_of(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _makers_address() -> str:
    try:
        return import_lungmask().MODEL_URLS["LTRCLobes"][0]
    except (ImportError, OSError) as error:  # PyTorch raises the second when it cannot load a library
        # The project's own name is not given to pip, which would fetch whatever bears it in the index.
        raise InputError(
            f"Finding the lobes needs the package lungmask, which cannot be imported: {error}. Install the extra with "
            '`pip install ".[lobes]"` in DIS-CO\'s source folder, or from anywhere with `pip install lungmask`.'
        ) from None


def _is_whole(file: Path) -> bool:
    """Check a file against its name, which by PyTorch's custom ends in the first digits of its SHA-256."""
    return sha256_of(file).startswith(file.stem.rpartition("-")[2])


def _download(url: str, file: Path, progress: Progress) -> None:
    with urlopen(url, timeout=_TIMEOUT_SECONDS) as source, atomic.new_file(file, overwrite=True) as unfinished:
        size = source.length
        with unfinished.open("wb") as target:
            while chunk := source.read(_CHUNK_BYTES):
                target.write(chunk)
                progress.advance(min(target.tell() / size, 1.0) if size else 0.0)
        if not _is_whole(unfinished):
            raise OSError("what arrived is cut short or is another file")
