"""For the modules that still pass lists of sentences."""

from collections.abc import Iterable

from .notices import warn


def announce(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        warn("other", sentence)
