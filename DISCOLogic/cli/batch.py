"""`disco batch`: registers every case of a table."""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

from .common import options
from .common.console import Console, printable

_FAILURES_SHOWN = 10


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "batch",
        help="register a whole cohort, on this machine or on a cluster",
        description="Register every case of a table. Running it again does only what is missing or has changed.",
        epilog="Exit status: 0 every case is done, 1 a case failed, 2 the table or the call is at fault.",
    )
    parser.add_argument(
        "table",
        metavar="CASES.csv",
        help="a table with the columns id, fixed and moving, and optionally fixed_mask, moving_mask, fixed_landmarks "
        "and moving_landmarks; a 4DCT has phases in place of fixed and moving; paths are relative to the table",
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="the folder for the results, summary.csv and index.html"
    )
    options.add_parameter_options(parser)
    options.add_lobe_options(parser, "give each pair figures by lobe")
    options.add_output_options(parser)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, over a shared file system")
    parser.add_argument(
        "--workers",
        type=options.positive_integer,
        metavar="N",
        help="cases at once on this machine (default: as many as its cores and memory allow)",
    )
    parser.add_argument(
        "--threads",
        type=options.positive_integer,
        metavar="N",
        help="threads for each case (default: the cores shared out among the workers; 1 on a cluster)",
    )
    parser.add_argument("--overwrite", action="store_true", help="register every case again, even finished ones")
    options.add_progress_option(parser)
    parser.set_defaults(grace_seconds=10)


def run(arguments: argparse.Namespace) -> int:
    from ..batch.ids import INDEX, SUMMARY
    from ..batch.run import run_batch
    from ..batch.summary import FAILED

    with Console(arguments.progress) as console:
        choices = options.pick(arguments, "scheduler", "workers", "threads", "lobes", "lobe_model", "overwrite")
        choices |= options.pick(arguments, "analysis", "small_outputs")
        parameters = options.parameters_of(arguments)
        cases = run_batch(
            arguments.table, arguments.output, parameters=parameters, progress=console.progress, **choices
        )
        failed = [case for case in cases if case.status == FAILED]
        for case in failed[:_FAILURES_SHOWN]:
            console.warning(f"Case {case.id!r} failed. {case.reason}")
        if len(failed) > _FAILURES_SHOWN:
            console.warning(f"{len(failed) - _FAILURES_SHOWN} more cases failed. {SUMMARY} has every reason.")
    print(f"Cases:    {len(cases) - len(failed)} done, {len(failed)} failed")
    verdicts = Counter(case.verdict for case in cases if case.verdict)
    if verdicts:
        print(f"Verdicts: {verdicts['pass']} pass, {verdicts['review']} review, {verdicts['fail']} fail")
    if verdicts["fail"]:
        print("          THE CASES WITH THE VERDICT FAIL ARE NOT ALIGNED. Do not use their results.")
    print(printable(f"Summary:  {Path(arguments.output, SUMMARY)}\nOverview: {Path(arguments.output, INDEX)}"))
    return 1 if failed else 0
