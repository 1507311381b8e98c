"""`python -m Testing.Benchmarks COMMAND`, from the project's folder. docs/benchmarks.md describes each command."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from DISCOLogic import InputError
from DISCOLogic.cli.common.options import positive_integer
from DISCOLogic.parameters import PRESETS
from DISCOLogic.runtime.parallel import available_cores

from . import cohorts, compare, costs, cycles, kernels, waiting
from .cases import find_cases
from .methods import Method
from .peers import PEERS
from .results import Results


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m Testing.Benchmarks", description="Measures DIS-CO.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, run: Callable[..., None], text: str, *shared: str) -> argparse.ArgumentParser:
        """Each option becomes the keyword of the same name of `run`."""
        command = commands.add_parser(name, help=text, description=text)
        command.set_defaults(run=run)
        command.add_argument("-o", "--output", type=Path, required=True, help="a new folder for the results")
        if "cases" in shared:
            command.add_argument("folder", type=Path, help="a case, a folder of cases, or DIR-Lab's COPD files")
            command.add_argument("--cases", nargs="+", default=[], metavar="NAME", help="only these (default: all)")
            command.add_argument("--segment", action="store_true", help="segment the lungs even where there are masks")
        if "preset" in shared:
            command.add_argument("--preset", choices=list(PRESETS), default="paper" if name == "sweep" else "default")
        if "threads" in shared:
            command.add_argument("--threads", type=positive_integer, default=available_cores())
        if "repeats" in shared:
            command.add_argument(
                "--repeats", type=positive_integer, default=1, help="keep the median of this many runs"
            )
        return command

    command = add("compare", compare.compare, "presets, variants and peers side by side", "cases", "threads", "repeats")
    command.add_argument(
        "--methods",
        nargs="+",
        default=[*PRESETS, *PEERS],
        metavar="METHOD",
        help=f"{', '.join([*PRESETS, *PEERS])} (default: all), or a variant: NAME=PRESET:PARAMETER=VALUE,...",
    )
    command = add("sweep", compare.sweep, "the paper's Table III", "cases", "preset", "threads")
    command.add_argument("--parameters", dest="names", nargs="+", default=compare.SWEPT, metavar="NAME")
    command.add_argument("--powers", nargs="+", type=int, default=range(-5, 6), help="of ten (default: -5 to 5)")
    command = add("threads", costs.thread_scaling, "the gain from threads", "cases", "preset", "repeats")
    command.add_argument("--counts", nargs="+", type=positive_integer, default=[1, 2])
    add("compile", costs.compile_time, "the time to compile from an empty cache")
    command = add("large", costs.large_scans, "`disco register` on 12 times the voxels", "cases", "preset")
    command.add_argument("--factors", nargs=3, type=positive_integer, default=[2, 2, 3], metavar=("X", "Y", "Z"))
    add("analysis", costs.analysis_share, "the time that the analysis adds", "cases", "preset", "threads", "repeats")
    add("chest", costs.chest_cost, "the whole chest against the lungs alone", "cases", "preset", "threads", "repeats")
    command = add("wait", waiting.waiting_times, "the wait, beside the release and ConvexAdam", "cases", "repeats")
    command.set_defaults(repeats=3)
    command.add_argument("--release", default=waiting.FIRST_RELEASE, help="a commit, or a folder with DISCOLogic")
    command.add_argument("--no-peer", dest="peer", action="store_false", help="leave out ConvexAdam")
    add("kernels", kernels.against_limits, "the three largest kernels against the machine's limits", "cases", "preset")
    text = "a whole breath against one pair of its phases"
    command = add("cycle", cycles.cycle_cost, text, "preset", "threads", "repeats")
    command.add_argument("phases", nargs="+", type=Path, help="one scan for each phase, in the breath's order")
    add("cohort", cohorts.estimate, "core-hours and disk for 10,000 pairs", "cases", "preset")
    command = add("growth", cohorts.growth, "memory and temporary disk over a run of small pairs", "preset")
    command.add_argument("--pairs", type=positive_integer, default=30)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(argv))
    try:
        if "folder" in options:
            options["cases"] = find_cases(options.pop("folder"), options["cases"], segment=options.pop("segment"))
        if "methods" in options:
            options["methods"] = [Method.parse(text) for text in options["methods"]]
        results = Results(options.pop("output"))
        options.pop("run")(results, **options)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(results.text)
    return int(any("failure" in row for row in results.rows))


if __name__ == "__main__":
    sys.exit(main())
