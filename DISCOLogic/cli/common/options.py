"""Options that several commands share."""

import argparse
import textwrap
from itertools import groupby
from typing import Any

from ...errors import InputError
from ...io.points.conventions import CONVENTIONS
from ...parameters import PRESETS, REGIONS, Parameters
from .console import STYLES

FOR_DICOM = ("overwrite", "fixed_dicom", "moving_dicom", "same_patient")
FOR_CYCLES = ("overwrite", "reference_dicom", "same_patient")


def pick(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Give some options as the keywords of a Python call, which has the same names for them."""
    return {name: getattr(arguments, name) for name in names}


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """Add --threads, --overwrite and --progress."""
    parser.add_argument("--threads", type=positive_integer, metavar="N", help="threads to use (default: every core)")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output of the same name")
    add_progress_option(parser)


def add_progress_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--progress",
        choices=STYLES,
        default="auto",
        help="how progress is shown on standard error (default: a bar on a terminal, a line per stage elsewhere)",
    )


def add_parameter_options(parser: argparse.ArgumentParser) -> None:
    """Add --preset, --region and --set, which `parameters_of` reads."""
    parser.add_argument(
        "--preset", choices=list(PRESETS), default="default", help="the set of parameters to start from"
    )
    parser.add_argument(
        "--region",
        type=str.lower,
        choices=REGIONS,
        help="register the whole chest, or the lungs alone (default: the preset's, which is lungs only in paper)",
    )
    parser.add_argument(
        "--set",
        dest="changes",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one parameter; may be repeated. `disco register --help` lists them",
    )


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add --no-analysis and --small-outputs, for `Result.save`."""
    parser.add_argument(
        "--no-analysis", dest="analysis", action="store_false", help="no lung function, quality verdict or report"
    )
    parser.add_argument("--small-outputs", action="store_true", help="leave out the warped scan and the maps")


def add_label_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--label", metavar="TEXT", help="a title for the report, which names no file by itself")


def add_lobe_options(parser: argparse.ArgumentParser, effect: str) -> None:
    parser.add_argument("--lobes", action="store_true", help=f"{effect}; needs the extra `lobes`")
    parser.add_argument(
        "--lobe-model",
        metavar="FOLDER",
        help="where lungmask's weights are, in place of their download; implies --lobes",
    )


def add_dicom_options(parser: argparse.ArgumentParser) -> None:
    for role in ("fixed", "moving"):
        parser.add_argument(
            f"--{role}-dicom",
            metavar="FOLDER",
            help=f"the {role} scan's DICOM series, if it has moved or was registered from another format",
        )
    _add_patient_option(parser)


def add_cycle_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of a command that makes one file from a cycle."""
    parser.add_argument("cycle", metavar="CYCLE", help="a folder that `disco cycle` wrote")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="its ending gives the format")
    parser.add_argument(
        "--reference-dicom",
        metavar="FOLDER",
        help="the reference's DICOM series, or all phases, if they have moved or were registered from another format",
    )
    _add_patient_option(parser)


def _add_patient_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--same-patient", action="store_true", help="write DICOM though the patient IDs differ, as after anonymising"
    )


def add_convention_option(parser: Any) -> None:
    meanings = "; ".join(f"{name}: {meaning}" for name, meaning in CONVENTIONS.items())
    parser.add_argument(
        "--landmark-convention",
        type=str.lower,
        choices=list(CONVENTIONS),
        help=f"what the points' numbers mean where their file does not say (default: lps). {meanings}",
    )


def parameters_of(arguments: argparse.Namespace) -> Parameters:
    changes = {}
    for change in arguments.changes:
        name, equals, value = change.partition("=")
        if not equals:
            raise InputError(f"--set {change} gives no value. Write it as NAME=VALUE, such as --set iterations=30.")
        changes[name.strip()] = value
    if arguments.region:
        changes.setdefault("region", arguments.region)
    parameters = Parameters.preset(arguments.preset).replace(**changes)
    if arguments.region not in (None, parameters.region):
        raise InputError(f"--region {arguments.region} contradicts --set region={parameters.region}. Leave one out.")
    return parameters


def parameter_help() -> str:
    """List every parameter with its values in the presets, for the end of a help text."""
    presets = [Parameters.preset(name).to_dict() for name in PRESETS]
    lines = [f"parameters for --set, with their values in the presets {' / '.join(PRESETS)}:"]
    for group, descriptions in groupby(Parameters.describe(), lambda description: description.group):
        lines += ["", f"  {group}"]
        for description in descriptions:
            values = [value_text(preset[description.name]) for preset in presets]
            shown = values[0] if len(set(values)) == 1 else " / ".join(values)
            lines.append(f"    {description.name} = {shown} {description.unit}".rstrip())
            text = description.text
            if description.choices:
                text += f" One of {', '.join(description.choices)}."
            if description.symbol:
                text += f" In the paper: {description.symbol}."
            lines += textwrap.wrap(text, 80, initial_indent=" " * 8, subsequent_indent=" " * 8)
    return "\n".join(lines)


def value_text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)
