"""Settings of the whole process that shorten a registration. They are made only where the process is the command's.

They change no result. The garbage collector's and the allocator's each save over 5% of `disco register`.
"""

import atexit
import ctypes
import gc
import mmap
import os
import platform
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_MOST_SPARE_BYTES, _LARGEST_REUSED_BYTES = 2**30, 2**27
_BLOCK_BYTES, _MOST_BLOCKS = 2**26, 13
_BYTES_PER_FILE_BYTE = 40  # Real scans then get all blocks, which any run on them fills. Tiny ones get few.


def tune_for_short_run(scans: Iterable[str] = ()) -> None:
    """Spend no time on giving memory back, in a process that ends after one pair. Call it before NumPy is imported.

    While the libraries load, an idle core prepares the memory that `scans` will need.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on the cores that ours need
    # The imports make many objects and next to no garbage. Python would search them all, now and again at its exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] != "glibc":
        return
    # glibc would hand each large array back to the system, which must then clear new pages for the next one.
    libc = ctypes.CDLL(None)
    if libc.mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES):
        libc.mallopt(_TRIM_THRESHOLD, _MOST_SPARE_BYTES)
        libc.mallopt(_ARENA_MAX, 1)
        if blocks := min(_BYTES_PER_FILE_BYTE * sum(map(_file_bytes, scans)) // _BLOCK_BYTES, _MOST_BLOCKS):
            threading.Thread(target=_grow_heap, args=(libc, blocks), daemon=True).start()


def _file_bytes(scan: str) -> int:
    with suppress(OSError, ValueError):  # the reader will say what is wrong
        return sum(file.stat().st_size for file in (Path(scan).iterdir() if os.path.isdir(scan) else [Path(scan)]))
    return 0


def _grow_heap(libc: ctypes.CDLL, blocks: int) -> None:
    """Allocate, write and free some blocks, so that the system has cleared their pages before an array needs them."""
    size, page = ctypes.c_size_t, mmap.PAGESIZE
    libc.malloc.restype = ctypes.c_void_p
    for address in filter(None, [libc.malloc(size(_BLOCK_BYTES)) for _ in range(blocks)]):
        if advice := getattr(mmap, "MADV_HUGEPAGE", None):
            libc.madvise(ctypes.c_void_p(address - address % page), size(_BLOCK_BYTES + page), advice)
        ctypes.memset(address, 0, _BLOCK_BYTES)
        libc.free(ctypes.c_void_p(address))
