"""Settings of the whole process that shorten a registration. They are made only where the process is the command's."""

import atexit
import ctypes
import gc
import importlib.util
import inspect
import os
import platform
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
_MOST_SPARE_BYTES, _LARGEST_REUSED_BYTES = 2**30, 2**27
_MADV_HUGEPAGE = 14  # from Linux's mman.h
_BLOCK_BYTES, _MOST_BLOCKS = 2**26, 13
_BYTES_PER_INPUT_BYTE = 6
_UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")

_is_own_process = _keeps_freed_memory = False
_exit_status: list[int] = []


def prepare() -> None:
    """To be called before NumPy is imported."""
    global _is_own_process
    _is_own_process = True
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # or its idle threads spin, on the cores that ours need


def prepare_for_one_pair() -> None:
    """As `prepare`, for a run so short that it need not give memory back as it goes."""
    prepare()
    atexit.register(_end_at_once)  # the first to be registered is the last to run
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)  # the imports make many objects, and next to no garbage
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        _reuse_freed_memory()


def leave(status: int) -> NoReturn:
    _exit_status.append(status)
    gc.freeze()  # or Python spends most of a second on collecting numba's objects as it exits
    sys.exit(status)


def _end_at_once() -> None:
    """The threads have ended, and every file is closed. Taking the modules apart would only keep the user waiting."""
    if _exit_status:
        with suppress(OSError, ValueError, AttributeError):  # Python deals with a stream that is closed or missing
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(_exit_status[0])


def shorten_imports() -> None:
    """To be called before SciPy is imported."""
    if _is_own_process:
        _defer_parts_of_numpy()
        _skip_scipys_help_texts()
        _import_numba_without_yaml()


def _import_numba_without_yaml() -> None:
    """It would import PyYAML, if that is installed, even with no file of settings to read."""
    if "yaml" not in sys.modules and not os.path.exists(".numba_config.yaml"):
        sys.modules["yaml"] = None  # type: ignore[assignment]
        try:
            importlib.import_module("numba")
        finally:
            del sys.modules["yaml"]


def _skip_scipys_help_texts() -> None:
    """It would rewrite hundreds of docstrings that nobody reads here. It finds none, as under `python -OO`."""
    with suppress(ImportError, AttributeError, ValueError):
        docscrape: Any = importlib.import_module("scipy._lib._docscrape")
        if "doc" in inspect.signature(docscrape.FunctionDoc).parameters:
            docscrape.FunctionDoc = partial(docscrape.FunctionDoc, doc="")


def _defer_parts_of_numpy() -> None:
    """SciPy would import every part of NumPy. These are still loaded if anything is asked of them."""
    import numpy

    for name in _UNUSED_PARTS_OF_NUMPY:
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def _reuse_freed_memory() -> None:
    """glibc would hand large arrays back to the system, which must then clear new pages for the next one."""
    global _keeps_freed_memory
    mallopt = ctypes.CDLL(None).mallopt
    if mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES):
        mallopt(_TRIM_THRESHOLD, _MOST_SPARE_BYTES)
        mallopt(_ARENA_MAX, 1)
        _keeps_freed_memory = True


@contextmanager
def clearing_pages(inputs: Iterable[str | os.PathLike[str]]) -> Iterator[None]:
    """While the block loads the libraries, the idle core has the system clear the pages that these scans will need."""
    needed = _BYTES_PER_INPUT_BYTE * sum(_unpacked_bytes(Path(path)) for path in inputs if _keeps_freed_memory)
    is_over = threading.Event()
    if blocks := min(needed // _BLOCK_BYTES, _MOST_BLOCKS):
        threading.Thread(target=_touch, args=(blocks, is_over), daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _unpacked_bytes(path: Path) -> int:
    from ...io.read_ahead import inflated_bytes

    with suppress(OSError, ValueError):  # the reader will say what is wrong
        if path.is_dir():
            return sum(file.stat().st_size for file in path.iterdir())
        if path.is_file():
            return inflated_bytes(path) or path.stat().st_size
    return 0


def _touch(blocks: int, is_over: threading.Event) -> None:
    libc, size = ctypes.CDLL(None), ctypes.c_size_t
    libc.malloc.restype = ctypes.c_void_p
    page = os.sysconf("SC_PAGE_SIZE")
    for address in [address for _ in range(blocks) if (address := libc.malloc(size(_BLOCK_BYTES)))]:
        libc.madvise(ctypes.c_void_p(address - address % page), size(_BLOCK_BYTES + page), _MADV_HUGEPAGE)
        if not is_over.is_set():
            ctypes.memset(address, 0, _BLOCK_BYTES)
        libc.free(ctypes.c_void_p(address))
