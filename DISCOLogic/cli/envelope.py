"""disco envelope: the internal target volume (ITV) of each of the reference's structures."""

import argparse
from typing import Any

from .common import options
from .common.console import Console, printable


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "envelope",
        help="find all that a structure sweeps over in the breath",
        description="Find all that each structure of a cycle's reference sweeps over, in the phases and between them. "
        "For a tumour, that is the internal target volume. An RT Structure Set or a DICOM segmentation is written as "
        "the same kind of object if the output ends in .dcm.",
    )
    options.add_cycle_arguments(parser)
    parser.add_argument(
        "structures", metavar="STRUCTURES", help="a mask, label map, segmentation or structure set of the reference"
    )
    parser.add_argument(
        "--labels", action="append", metavar="LABELS", help="names or numbers of the structures to take (default: all)"
    )
    options.add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..api import load_cycle
    from ..runtime.threads import limited_to

    choices = options.pick(arguments, "labels", *options.FOR_CYCLES)
    with Console(arguments.progress) as console, limited_to(arguments.threads):
        cycle = load_cycle(arguments.cycle)
        what = cycle.export_envelope(arguments.structures, arguments.output, progress=console.progress, **choices)
    print(printable(f"Wrote {arguments.output}: {what}."))
    return 0
