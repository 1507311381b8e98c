"""For the modules that still pass lists of sentences."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .notices import collected, warn


def announce(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        warn("other", sentence)


@contextmanager
def listed_in(sentences: list[str]) -> Iterator[None]:
    """Hold the block's notices back, and put their texts ahead of what the block itself adds to `sentences`."""
    start = len(sentences)
    with collected(hold=True) as notices:
        yield
    sentences[start:start] = [notice.text for notice in notices]
