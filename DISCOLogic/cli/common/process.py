"""Settings of the whole process that shorten a registration. They are made only where the process is the command's."""

import ctypes
import gc
import os
import platform
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_MOST_SPARE_BYTES, _LARGEST_REUSED_BYTES = 2**30, 2**27


def prepare_for_one_pair() -> None:
    """To be called before NumPy is imported."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)  # the imports make many objects, and next to no garbage
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on the cores that ours need
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """glibc would hand large arrays back to the system, which must then clear new pages for the next one."""
    mallopt = ctypes.CDLL(None).mallopt
    if mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES):
        mallopt(_TRIM_THRESHOLD, _MOST_SPARE_BYTES)
        mallopt(_ARENA_MAX, 1)
