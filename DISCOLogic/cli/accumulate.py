"""disco accumulate: the dose that the reference's tissue gathers in the breath."""

import argparse
from typing import Any

from ..results.cycle import ORDERS
from .common import options
from .common.console import Console, printable


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "accumulate",
        help="sum the dose over the breath",
        description="Propagate each phase's dose to a cycle's reference, and take their mean, weighted by time. So "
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
    from ..api import load_cycle
    from ..runtime.threads import limited_to

    choices = options.pick(arguments, "weights", "order", *options.FOR_CYCLES)
    with Console(arguments.progress) as console, limited_to(arguments.threads):
        cycle = load_cycle(arguments.cycle)
        lines = cycle.export_accumulated(arguments.doses, arguments.output, progress=console.progress, **choices)
    what, _, shares = lines.partition("\n")
    print(printable(f"{shares}\nWrote {arguments.output}: {what}."))
    return 0
