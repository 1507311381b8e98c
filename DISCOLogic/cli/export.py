"""disco export: a result's transform, for other programs."""

import argparse
from pathlib import Path
from typing import Any

from ..io import atomic
from ..results.folder import DISPLACEMENT
from .console import Console, printable
from .summary import warn_of_verdict


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "export",
        help="write the transform as NIfTI or as an ITK transform file",
        description="Write the transform, which takes a fixed point to its moving point, for Slicer, ITK or ANTs.",
    )
    parser.add_argument("result", metavar="RESULT", help="a folder that `disco register` wrote")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".nii.gz, .nii, .nrrd or .mha for a displacement image; .h5 or .tfm for an ITK transform file",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output of the same name")


def run(arguments: argparse.Namespace) -> int:
    output = Path(arguments.output)
    atomic.check_new_file(output, overwrite=arguments.overwrite, inputs=[Path(arguments.result, DISPLACEMENT)])

    from ..api import load

    with Console(arguments.progress) as console:
        result = load(arguments.result)
        warn_of_verdict(result.summary(), console)
        result.export_transform(output, overwrite=arguments.overwrite)
    print(printable(f"Wrote {output}: the transform from fixed points to moving points, in LPS mm."))
    return 0
