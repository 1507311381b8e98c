"""The `disco` command. Each subcommand is a module with `add_parser(subparsers)` and `run(arguments) -> int`."""

from .dispatch import main, program

__all__ = ["main", "program"]
