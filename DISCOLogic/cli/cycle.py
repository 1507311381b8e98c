"""disco cycle: the phases of a 4DCT in, a cycle's folder out."""

import argparse
from pathlib import Path
from typing import Any

from ..results.folder import CYCLE, StoredFolder, new_result
from .common import options
from .common.console import Console
from .common.summary import print_cycle_summary


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "cycle",
        help="register all phases of a 4DCT",
        description="Register every phase of a 4DCT to one of them, and write a folder with a result for each phase, "
        "the mid-position scan, the amplitude, the ventilation, a verdict on quality and a report.",
    )
    parser.add_argument(
        "phases",
        nargs="+",
        metavar="PHASES",
        help="a folder of series or files, a 4-D file, or one scan for each phase",
    )
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the cycle's folder")
    parser.add_argument(
        "--reference",
        type=int,
        default=0,
        metavar="N",
        help="the phase that stays in place, counted from 0 in the breath's order (default: 0)",
    )
    parser.add_argument(
        "--target", metavar="FILE", help="a mask or structure set of the reference, whose path is measured and shown"
    )
    parser.add_argument(
        "--target-labels",
        metavar="LABELS",
        action="append",
        help="the target's name or number, if the file has several",
    )
    options.add_label_option(parser)
    options.add_parameter_options(parser)
    options.add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    parameters, folder = options.parameters_of(arguments), Path(arguments.output)
    inputs = [*arguments.phases, *filter(None, [arguments.target])]
    with (
        new_result(folder, overwrite=arguments.overwrite, inputs=inputs, kind=CYCLE) as staging,
        Console(arguments.progress) as console,
    ):
        console.progress("Starting", 0.0)
        from ..workflows.cycle.run import write_cycle

        further = arguments.target, arguments.target_labels, arguments.threads, arguments.label
        write_cycle(staging, arguments.phases, arguments.reference, parameters, console.progress, *further)
    print_cycle_summary(StoredFolder(folder, CYCLE).record, folder)
    return 0
