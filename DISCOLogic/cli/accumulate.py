"""disco accumulate: the dose that the reference's tissue gathers in the breath."""

import argparse
from pathlib import Path
from typing import Any

from ..io import atomic
from ..results.cycle import ORDERS
from .common import options
from .common.console import Console, printable


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "accumulate",
        help="sum the dose over the breath",
        description="Carry the dose of each phase to a cycle's reference, and take their mean, weighted by time. So "
        "each dose must be that of the whole treatment. RT Doses are written as one if the output ends in .dcm.",
    )
    options.add_cycle_arguments(parser)
    parser.add_argument(
        "doses",
        nargs="+",
        metavar="DOSE",
        help="an image, an RT Dose or a folder of beams: one for all phases, or one for each in the breath's order",
    )
    parser.add_argument(
        "--weights",
        nargs="+",
        type=float,
        metavar="W",
        help="each phase's share of the time, in any unit (default: from the phases' percentages, or else equal)",
    )
    parser.add_argument(
        "--order",
        choices=ORDERS,
        help="whether doses and weights are in the breath's order or in that in which the scans were given; it is "
        "asked for where the two differ",
    )
    options.add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    output = Path(arguments.output)
    atomic.check_new_file(output, overwrite=arguments.overwrite, inputs=arguments.doses)

    from ..api import load_cycle
    from ..results.cycle.accumulation import write_accumulated
    from ..runtime.threads import limited_to

    with Console(arguments.progress) as console, limited_to(arguments.threads):
        breath = load_cycle(arguments.cycle)._breath(
            arguments.reference_dicom, console.progress, arguments.same_patient
        )
        what, *shares = write_accumulated(
            breath, arguments.doses, arguments.weights, arguments.order, output, arguments.overwrite
        )
    print(printable("\n".join([*shares, f"Wrote {output}: {what}, on phase {breath.names[breath.reference]}."])))
    return 0
