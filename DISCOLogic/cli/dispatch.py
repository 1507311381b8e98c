"""Parses the command line, runs the subcommand, and turns whatever ends it into an exit status."""

import argparse
import io
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from ..errors import InputError
from ..version import __version__
from .common import interrupts, process
from .common.console import Console

COMMANDS = ("register", "demo", "apply", "export", "segment", "cycle", "envelope", "accumulate", "batch")
FAILED, BAD_INPUT = 1, 2
_ONE_PAIR = ("register", "demo", "segment")


def build_parser(commands: Sequence[str] = COMMANDS) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="disco",
        description="DIS-CO registers inhale and exhale lung CT. It is research software, not a medical device.",
        epilog="Exit status: 0 done, 2 the input or the call is at fault, 130 interrupted, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"disco {__version__}")
    parser.set_defaults(progress="auto", grace_seconds=1.0)
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for command in commands:
        import_module(f".{command}", __package__).add_parser(subparsers)
    # With abbreviations, every new option would break somebody's script.
    for each_parser in (parser, *subparsers.choices.values()):
        each_parser.allow_abbrev = False
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command in this process, and return its exit status."""
    return _run(build_parser().parse_args(argv))


def program() -> NoReturn:
    """Run a command in a process of its own, which a signal may end."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack the letters of a path
    arguments = build_parser([name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS).parse_args()
    if arguments.command in _ONE_PAIR:
        has_idle_core = arguments.command == "register" and arguments.threads != 1
        process.tune_for_short_run([arguments.fixed, arguments.moving] if has_idle_core else [])
    interrupts.stop_on_signals(arguments.grace_seconds)
    sys.exit(_run(arguments))


def _run(arguments: argparse.Namespace) -> int:
    try:
        status: int = import_module(f".{arguments.command}", __package__).run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains once more as it exits
        return FAILED
    except (Exception, KeyboardInterrupt) as error:
        status, sentence = _ending(error)
        Console(arguments.progress).error(sentence)
    return status


def _ending(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt) or interrupts.was_signalled():
        return interrupts.INTERRUPTED, "Interrupted."
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    if isinstance(error, MemoryError):
        return FAILED, "There is not enough memory. Close other programs, or crop the scans to the chest."
    if isinstance(error, OSError):
        return FAILED, f"{error.filename}: {error.strerror}." if error.strerror and error.filename else str(error)
    traceback.print_exception(error)
    return FAILED, f"DIS-CO met an internal error: {type(error).__name__}: {error}"
