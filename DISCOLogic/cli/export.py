"""disco export: a result's transform or one of its maps, for other programs."""

import argparse
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io import atomic
from ..results.folder import DISPLACEMENT
from ..results.kinds import SERIES, is_dicom_name
from .common import options
from .common.console import Console, printable
from .common.summary import warn_of_verdict


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "export",
        help="write the transform as NIfTI, for ITK or as DICOM, or a map as DICOM",
        description="Write the transform, which takes a fixed point to its moving point, for Slicer, ITK, ANTs or "
        "a planning system. With --map, write a map or the warped scan as a DICOM image series.",
    )
    parser.add_argument("result", metavar="RESULT", help="a folder that `disco register` wrote")
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".nii.gz, .nii, .nrrd or .mha for a displacement image; .h5 or .tfm for an ITK transform file; .dcm "
        "for a DICOM Deformable Spatial Registration; a folder with --map",
    )
    parser.add_argument("--map", choices=SERIES, metavar="NAME", help=f"one of {', '.join(SERIES)}")
    options.add_dicom_options(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output of the same name")
    options.add_progress_option(parser)


def run(arguments: argparse.Namespace) -> int:
    output = Path(arguments.output)
    if arguments.map and is_dicom_name(output):
        raise InputError(f"{output} is the name of a file, but a map is written as a series. Give a folder.")
    if not arguments.map:
        atomic.check_new_file(output, overwrite=arguments.overwrite, inputs=[Path(arguments.result, DISPLACEMENT)])

    from ..api import load

    choices = {name: getattr(arguments, name) for name in ("overwrite", "fixed_dicom", "moving_dicom")}
    with Console(arguments.progress) as console:
        result = load(arguments.result)
        warn_of_verdict(result.summary(), console)
        if arguments.map:
            result.export_map(arguments.map, output, **choices)
            what = f"{arguments.map}, as a DICOM series in the fixed scan's frame of reference"
        else:
            result.export_transform(output, **choices)
            what = "the transform from fixed points to moving points, in LPS mm"
    print(printable(f"Wrote {output}: {what}."))
    return 0
