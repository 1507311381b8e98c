"""disco export: a result's transform or one of its maps, for other programs."""

import argparse
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..results.kinds import DOSE, DOSE_UNITS, LABELS, RELATIVE, SERIES, is_dicom_name
from .common import options
from .common.console import Console, printable


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "export",
        help="write the transform as NIfTI, for ITK or as DICOM, or a map as DICOM",
        description="Write the transform, which takes a fixed point to its moving point, for Slicer, ITK, ANTs or "
        "a planning system. With --map, write a map or the warped scan as a DICOM image series. With --image, write "
        "labels as an RT Structure Set, or a dose as an RT Dose.",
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
    group = parser.add_argument_group("labels or a dose as DICOM")
    group.add_argument("--image", metavar="FILE", help="a label map, a .seg.nrrd file or a dose; it is not propagated")
    group.add_argument("--on", choices=("fixed", "moving"), help="the scan that it lies on")
    group.add_argument("--kind", choices=(LABELS, DOSE), help="default: told from the values")
    group.add_argument("--undeformed", action="store_true", help="it was made on that scan, and not propagated there")
    group.add_argument("--plan", metavar="UID", help="the SOP Instance UID of the dose's plan")
    unit = group.add_mutually_exclusive_group()
    unit.add_argument("--unit", choices=list(DOSE_UNITS), help="the unit of the dose, which an image does not tell")
    unit.add_argument("--relative", dest="unit", action="store_const", const=RELATIVE, help="--unit relative")
    options.add_dicom_options(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output of the same name")
    options.add_progress_option(parser)


def run(arguments: argparse.Namespace) -> int:
    output = Path(arguments.output)
    _check_image_options(arguments, output)
    if arguments.map and is_dicom_name(output):
        raise InputError(f"{output} is the name of a file, but a map is written as a series. Give a folder.")

    from ..api import load

    choices = options.pick(arguments, *options.FOR_DICOM)
    with Console(arguments.progress):
        result = load(arguments.result)
        if arguments.image:
            choices |= options.pick(arguments, "on", "kind", "plan", "unit")
            what = result.export_image(arguments.image, output, deformed=not arguments.undeformed, **choices)
        elif arguments.map:
            result.export_map(arguments.map, output, **choices)
            what = f"{arguments.map}, as a DICOM series in the fixed scan's frame of reference"
        else:
            result.export_transform(output, **choices)
            what = "the transform from fixed points to moving points, in LPS mm"
    print(printable(f"Wrote {output}: {what}."))
    return 0


def _check_image_options(arguments: argparse.Namespace, output: Path) -> None:
    if not arguments.image:
        if given := [name for name in ("on", "kind", "undeformed", "plan", "unit") if getattr(arguments, name)]:
            raise InputError(f"--{given[0]} goes with --image. Give the image too, or leave the option out.")
    elif arguments.map or not arguments.on or not is_dicom_name(output):
        raise InputError("--image takes --on fixed or --on moving, no --map, and an output that ends in .dcm.")
