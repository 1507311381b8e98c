"""Shows warnings as they arise, through `logging`. Python prints them on standard error unless told otherwise."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOGGER = logging.getLogger("DISCOLogic")
_is_silent: ContextVar[bool] = ContextVar("silent", default=False)


def announce(sentences: Iterable[str]) -> None:
    for sentence in () if _is_silent.get() else sentences:
        LOGGER.warning("%s", sentence)


@contextmanager
def silenced() -> Iterator[None]:
    """On this thread, for work whose warnings are stored, and announced together afterwards."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)
