"""Shows warnings as they arise, through `logging`. Python prints them on standard error unless told otherwise."""

import logging
from collections.abc import Iterable

LOGGER = logging.getLogger("DISCOLogic")


def announce(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        LOGGER.warning("%s", sentence)
