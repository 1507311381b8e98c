"""Reports of the running stage, and the time that each took."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ProgressCallback = Callable[[str, float], None]
"""Takes the stage's name and the share of the run that is done, from 0 to 1. An exception from it ends the run."""

COMPILING = " (compiling, first run only)"


class Progress:
    """Passes progress on to a callback, and adds up the seconds of each stage in `timings`."""

    def __init__(self, callback: ProgressCallback | None = None) -> None:
        self.timings: dict[str, float] = {}
        self._callback, self._caller = callback, threading.get_ident()
        self._stage, self._start, self._stop, self._done = "", 0.0, 0.0, 0.0
        self._base = 0.0

    @contextmanager
    def stage(self, name: str, until: float) -> Iterator[None]:
        """Run a stage at whose end the share `until` of the whole run is done."""
        from numba.core import event

        report = self._report

        class CompileListener(event.Listener):
            def on_start(self, _: object) -> None:
                report(COMPILING)

            def on_end(self, _: object) -> None:
                pass

        self._stage, self._start, self._stop = name, self._done, max(self._base + until * (1 - self._base), self._done)
        began = time.perf_counter()
        self.advance(0.0)
        with event.install_listener("numba:compile", CompileListener()):
            yield
        self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - began
        self.advance(1.0)

    def restart(self) -> None:
        """Count the shares of later stages in what is left of the run, after a long stage that few runs have."""
        self._base = self._done

    def advance(self, share_of_stage: float) -> None:
        """Report progress within the stage, from any thread.

        The callback hears only of the one that made this object, since it may draw.
        """
        self._done = max(self._done, self._start + share_of_stage * (self._stop - self._start))
        self._report()

    def _report(self, remark: str = "") -> None:
        if self._callback and threading.get_ident() == self._caller:
            self._callback(self._stage + remark, self._done)
