"""disco register: two scans in, a result folder out."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..results.folder import check_destination
from .common import options
from .common.console import Console
from .common.summary import print_summary

if TYPE_CHECKING:
    from ..results.result import Result

_REGISTERED = 0.8  # of the bar; saving takes the rest


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "register",
        help="register two chest CT scans",
        usage="%(prog)s FIXED MOVING -o OUT [options]",
        description="Register two chest CT scans of one patient, and write a result folder with\n"
        "the transform, maps of lung function, a verdict on quality and a report.",
        epilog=options.parameter_help(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("fixed", metavar="FIXED", help="usually the inhale: NIfTI, NRRD, MetaImage or a DICOM folder")
    parser.add_argument("moving", metavar="MOVING", help="usually the exhale")
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the result folder")
    options.add_label_option(parser)
    options.add_parameter_options(parser)
    options.add_lobe_options(parser, "give figures by lobe")
    options.add_output_options(parser)
    options.add_run_options(parser)
    inputs = parser.add_argument_group("further input")
    _add_pair(inputs, "mask", "FILE", "the {} scan's lungs (default: they are segmented)")
    inputs.add_argument(
        "--mask-labels",
        metavar="LABELS",
        action="append",
        help="the names, numbers or ranges that are lung in both masks, such as 10-14; may be repeated",
    )
    _add_pair(inputs, "labels", "LABELS", "the same for the {} mask alone", "append")
    _add_pair(inputs, "series", "SERIES", "which series to take from the {} DICOM folder")
    _add_pair(inputs, "landmarks", "FILE", "points in the {} scan, which only score the result")
    options.add_convention_option(inputs)


def _add_pair(group: Any, name: str, metavar: str, text: str, action: str = "store") -> None:
    for role in ("fixed", "moving"):
        group.add_argument(f"--{role}-{name}", metavar=metavar, action=action, help=text.format(role))


def run(arguments: argparse.Namespace) -> int:
    names = ["landmark_convention", "mask_labels", "label", "lobes", "lobe_model"]
    names += [f"{role}_{name}" for name in ("landmarks", "series", "labels") for role in ("fixed", "moving")]
    sources = (arguments.fixed, arguments.moving, arguments.fixed_mask, arguments.moving_mask)
    result = register_and_save(arguments, *sources, **options.pick(arguments, *names))
    print_summary(result.summary(analysis=arguments.analysis), Path(arguments.output))
    return 0


def register_and_save(arguments: argparse.Namespace, *sources: Any, **keywords: Any) -> "Result":
    """Run `disco.register(*sources, **keywords)` with the shared options, and save the result."""
    parameters, folder = options.parameters_of(arguments), Path(arguments.output)
    given = (*sources, *map(keywords.get, ("fixed_landmarks", "moving_landmarks", "lobe_model")))
    paths = [source for source in given if isinstance(source, str | os.PathLike)]
    check_destination(folder, overwrite=arguments.overwrite, inputs=paths)

    with Console(arguments.progress) as console:
        console.progress("Starting", 0.0)
        from ..api import register

        keywords.update(parameters=parameters, threads=arguments.threads)
        keywords.update(progress=lambda stage, done: console.progress(stage, _REGISTERED * done))
        result = register(*sources, **keywords)
        result.save(
            folder,
            overwrite=arguments.overwrite,
            analysis=arguments.analysis,
            small_outputs=arguments.small_outputs,
            progress=lambda stage, done: console.progress(stage, _REGISTERED + (1 - _REGISTERED) * done),
        )
    return result
