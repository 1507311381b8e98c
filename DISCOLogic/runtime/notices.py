"""The one way to tell the user something: `note` for a routine repair, and `warn` for what bears on the result.

A notice goes to the innermost `collected` block, and from there outwards. In the end it is shown through `logging`,
which prints it on standard error unless told otherwise. Imports only the standard library.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from typing import Any

LOGGER = logging.getLogger("DISCOLogic")
NOTE, WARNING = "note", "warning"


@dataclass(frozen=True)
class Notice:
    code: str
    """Its kind, such as "not_calibrated", by which like notices can be grouped whatever their texts."""
    severity: str
    text: str


def _show(notice: Notice) -> None:
    LOGGER.warning("%s", notice.text, extra={"notice": notice})


_receiver: ContextVar[Callable[[Notice], None]] = ContextVar("receiver", default=_show)


def note(code: str, text: str) -> None:
    """Tell of a routine repair or choice, which leaves the result as good as it would have been."""
    announce([Notice(code, NOTE, text)])


def warn(code: str, text: str) -> None:
    """Tell of a guess, a loss or a flaw that the user must weigh before trusting the result."""
    announce([Notice(code, WARNING, text)])


def announce(notices: Iterable[Notice]) -> None:
    """Pass on notices that were held back or stored."""
    for notice in notices:
        _receiver.get()(notice)


def notice_record(notices: Iterable[Notice]) -> dict[str, Any]:
    """Give the "notices" of a stored record, and its "warnings", which are their sentences alone."""
    entries = [asdict(notice) for notice in notices]
    return {"warnings": [entry["text"] for entry in entries], "notices": entries}


@contextmanager
def collected(*, hold: bool = False) -> Iterator[list[Notice]]:
    """List the block's notices, each once. With `hold`, they go no further unless the caller announces them."""
    notices, outer = list[Notice](), _receiver.get()

    def receive(notice: Notice) -> None:
        if notice not in notices:
            notices.append(notice)
            if not hold:
                outer(notice)

    token = _receiver.set(receive)
    try:
        yield notices
    finally:
        _receiver.reset(token)
