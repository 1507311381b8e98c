"""disco demo: register a generated breathing phantom, and compare the result with its known motion."""

import argparse
from collections.abc import Iterator
from itertools import count
from math import dist
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..io import atomic
from ..results.folder import check_destination
from .common import options
from .common.console import Console, printable
from .common.summary import print_summary
from .register import register_and_save

if TYPE_CHECKING:
    from ..phantom import Phantom
    from ..results.result import Result

_DEFAULT_OUTPUT = "disco-demo"
_CHEST_PARTS = {"spine": "Spine", "rib": "Ribs", "organ": "Organs"}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="register a generated breathing phantom",
        description="Generate an inhale and an exhale scan of a phantom, register them, and print the error against "
        "the known motion. Nothing is downloaded.",
    )
    parser.add_argument(
        "-o", "--output", metavar="OUT", help=f"the result folder (default: {_DEFAULT_OUTPUT}, numbered if it exists)"
    )
    parser.add_argument(
        "--scans-only", action="store_true", help="write the phantom's scans, masks and landmarks, and do not register"
    )
    options.add_parameter_options(parser)
    options.add_output_options(parser)
    options.add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.output is None:
        arguments.output = _DEFAULT_OUTPUT if arguments.overwrite else _unused_name()
    folder = Path(arguments.output)
    options.parameters_of(arguments)  # a mistake in the call need not wait for the phantom
    if arguments.scans_only:
        _check_empty(folder)
    else:
        check_destination(folder, overwrite=arguments.overwrite)

    with Console(arguments.progress) as console:
        console.progress("Generating the phantom", 0.0)
        from ..phantom import DEEP_BREATH, breathing_phantom

        phantom = breathing_phantom(trapped_air_share=0.15, emphysema_share=0.08, sliding=True, excursion=DEEP_BREATH)
    if arguments.scans_only:
        with atomic.new_folder(folder, lambda: _check_empty(folder)) as unfinished:
            phantom.save(unfinished)
        print(printable(f"Wrote the phantom's scans, masks and landmarks to {folder}."))
    else:
        sources = (phantom.fixed, phantom.moving, phantom.fixed_mask, phantom.moving_mask)
        result = register_and_save(
            arguments, *sources, fixed_landmarks=phantom.fixed_landmarks, moving_landmarks=phantom.moving_landmarks
        )
        print_summary(result.summary(analysis=arguments.analysis), folder, _errors_outside_the_lungs(phantom, result))
    return 0


def _errors_outside_the_lungs(phantom: "Phantom", result: "Result") -> Iterator[tuple[str, str]]:
    for part, label in _CHEST_PARTS.items():
        if (fixed := phantom.chest_landmarks.get(part)) is not None:
            moving = phantom.fixed_to_moving(fixed)
            found = map(result.transform.TransformPoint, fixed.tolist())  # `to_moving` would warn of these points
            before, after = (fmean(map(dist, points, moving)) for points in (fixed, found))
            yield label, f"mean error {after:.2f} mm, from {before:.2f} mm before"


def _unused_name() -> str:
    names = (_DEFAULT_OUTPUT if number == 1 else f"{_DEFAULT_OUTPUT}-{number}" for number in count(1))
    return next(name for name in names if not Path(name).exists())


def _check_empty(folder: Path) -> None:
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty, and the phantom's scans replace nothing. Choose a new folder.")
    check_destination(folder, overwrite=False)
