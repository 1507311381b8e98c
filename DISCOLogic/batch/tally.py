"""Counts the cases that have ended, and foresees the time left."""

import time
from collections.abc import Callable


class Tally:
    """Cases that needed no work count as done, but say nothing of the pace."""

    def __init__(self, total: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._total, self._clock, self._start = total, clock, clock()
        self._done = self._failed = self._registered = 0

    def start(self) -> None:
        """Measure the pace from now."""
        self._start = self._clock()

    def add(self, *, failed: bool, registered: bool) -> None:
        self._done += not failed
        self._failed += failed
        self._registered += registered

    @property
    def fraction(self) -> float:
        return (self._done + self._failed) / self._total

    def __str__(self) -> str:
        parts = [f"{self._done} of {self._total} cases done"]
        if self._failed:
            parts.append(f"{self._failed} failed")
        left = self._total - self._done - self._failed
        if left and self._registered:
            parts.append(f"about {_duration((self._clock() - self._start) / self._registered * left)} left")
        return ", ".join(parts)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
