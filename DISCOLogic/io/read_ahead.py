"""Inflates gzip files on a core that is idle while the libraries load. It needs none of them.

It only ever saves time: whatever is odd about a file is left for its reader to find.
"""

import os
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path

from isal import isal_zlib

_MOST_BYTES = 2**28

_contents: dict[Path, Future[bytes | None]] = {}


@contextmanager
def inflating(paths: Iterable[str | os.PathLike[str]]) -> Iterator[None]:
    """Within the block, `take_inflated` has the content of those files."""
    waiting = list(dict.fromkeys(map(Path, paths)))
    _contents.update({path: Future() for path in waiting})
    work = [(path, _contents[path]) for path in waiting]
    if work:
        threading.Thread(target=_inflate_each, args=(work,), name="disco-read-ahead", daemon=True).start()
    del work  # a content is freed as soon as its reader has done with it
    try:
        yield
    finally:
        for path in waiting:
            if future := _contents.pop(path, None):
                future.cancel()


def take_inflated(path: Path) -> bytes | None:
    """The whole content, which has passed gzip's check, for the first who asks. None if it was not read ahead."""
    future = _contents.pop(path, None)
    return None if future is None or future.cancel() else future.result()


def _inflate_each(work: list[tuple[Path, Future[bytes | None]]]) -> None:
    for path, future in work:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(_inflated(path))
            except Exception:
                future.set_result(None)


def inflated_bytes(path: Path) -> int:
    """As a gzip file's end states it: of its last stream, and modulo 4 GB. 0 for any other file."""
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return 0
        file.seek(-4, os.SEEK_END)
        return int.from_bytes(file.read(), "little")


def _inflated(path: Path) -> bytes | None:
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        return None
    if not 0 < (size := inflated_bytes(path)) <= _MOST_BYTES:
        return None
    inflater = isal_zlib.decompressobj(16 + isal_zlib.MAX_WBITS)  # unlike a GzipFile, it copies nothing under the GIL
    content = inflater.decompress(path.read_bytes(), size + 1)
    return content if inflater.eof and not inflater.unused_data else None
