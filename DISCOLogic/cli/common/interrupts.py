"""Ends the process promptly on Ctrl-C or SIGTERM, and leaves no unfinished output."""

import os
import signal
import socket
import threading
import time

from ...io.atomic import discard_unfinished

INTERRUPTED = 130

_received: list[int] = []


def stop_on_signals(grace_seconds: float) -> None:
    """Raise KeyboardInterrupt on a signal, and end the process if it is still there `grace_seconds` later.

    Python handles a signal only between two of its own instructions, and one call into ITK or LLVM can take many
    seconds. The wake-up socket is written to at once, so a thread that listens on it need not wait for that call.
    """
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    stopping = {getattr(signal, name) for name in names if hasattr(signal, name)}
    stopping = {number for number in stopping if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN}
    listener, waker = socket.socketpair()
    waker.setblocking(False)

    def watch() -> None:
        with listener, waker:
            while listener.recv(1)[0] not in stopping:
                pass
            time.sleep(grace_seconds)
            discard_unfinished()
            os._exit(INTERRUPTED)

    signal.set_wakeup_fd(waker.fileno(), warn_on_full_buffer=False)
    for number in stopping:
        signal.signal(number, _interrupt)
    threading.Thread(target=watch, name="disco-interrupts", daemon=True).start()


def was_signalled() -> bool:
    """Libraries may turn the KeyboardInterrupt into another exception, so its type does not tell."""
    return bool(_received)


def _interrupt(number: int, frame: object) -> None:
    _received.append(number)
    if len(_received) == 1:  # a second Ctrl-C must not cut the cleaning up short
        raise KeyboardInterrupt
