"""disco envelope: all that the reference's structures sweep over in the breath."""

import argparse
from pathlib import Path
from typing import Any

from ..io import atomic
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
    output = Path(arguments.output)
    atomic.check_new_file(output, overwrite=arguments.overwrite, inputs=[arguments.structures])

    from ..api import load_cycle
    from ..results.cycle.itv import write_envelope
    from ..runtime.threads import limited_to

    with Console(arguments.progress) as console, limited_to(arguments.threads):
        breath = load_cycle(arguments.cycle)._breath(
            arguments.reference_dicom, console.progress, arguments.same_patient
        )
        what = write_envelope(breath, arguments.structures, arguments.labels, output, arguments.overwrite)
    print(printable(f"Wrote {output}: {what}, on phase {breath.names[breath.reference]}."))
    return 0
