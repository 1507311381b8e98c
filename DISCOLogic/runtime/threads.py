"""One limit for the threads of the engine, of ITK and of the linear algebra libraries."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

import SimpleITK as sitk
from threadpoolctl import threadpool_limits

from ..errors import InputError
from . import parallel


@contextmanager
def limited_to(count: int | None) -> Iterator[None]:
    """Limit the block to `count` threads, unless that is None.

    ITK's number holds for the whole process until the block ends.
    """
    if count is None:
        yield
        return
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"`threads` cannot be {count!r}. Give a whole number of 1 or more, or None for every core.")
    before = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(int(count))
    try:
        with parallel.using_threads(int(count)), threadpool_limits(min(int(count), parallel.available_cores())):
            yield
    finally:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(before)
