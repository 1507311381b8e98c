"""Settings of the whole process that shorten a registration. They are made only where the process is the command's."""

import atexit
import ctypes
import gc
import os
import platform

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_MOST_SPARE_BYTES, _LARGEST_REUSED_BYTES = 2**30, 2**27


def tune_for_short_run() -> None:
    """Spend no time on giving memory back, in a process that ends after one pair. Call it before NumPy is imported."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on the cores that ours need
    # The imports make many objects and next to no garbage. Python would search them all, now and again at its exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if platform.libc_ver()[0] == "glibc":
        # It would hand each large array back to the system, which must then clear new pages for the next one.
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES):
            mallopt(_TRIM_THRESHOLD, _MOST_SPARE_BYTES)
            mallopt(_ARENA_MAX, 1)
