"""disco apply: propagates a scan, a label map, a dose or a list of points across a registration."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..io import atomic
from ..results.kinds import KINDS, LABELS, is_dicom_name
from .common import options
from .common.console import Console, printable

if TYPE_CHECKING:
    from ..results.propagation.propagator import Propagator

_POINT_ENDINGS = (".txt", ".csv", ".fcsv", ".mrk.json")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "apply",
        help="propagate a scan, label map, dose, structure set or point list",
        description="Propagate an image or points from one scan of a result to the other. An image arrives on "
        "that scan's grid. Points are written in LPS mm. An RT Dose, an RT Structure Set or a DICOM segmentation is "
        "written as the same kind of object if the output ends in .dcm.",
    )
    parser.add_argument("result", metavar="RESULT", help="a folder that `disco register` wrote")
    parser.add_argument("input", metavar="INPUT", help="an image, a DICOM file or folder, or a list of points")
    parser.add_argument("--to", required=True, choices=("fixed", "moving"), help="the scan to propagate it to")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="its ending gives the format")
    kinds = "; ".join(f"{kind}: {treatment}" for kind, treatment in KINDS.items())
    parser.add_argument("--kind", choices=list(KINDS), help=f"{kinds} (default: told from the values)")
    parser.add_argument("--outside", type=float, metavar="VALUE", help="the value beyond the image's edge")
    parser.add_argument("--series", help="which series to take from a DICOM folder")
    options.add_convention_option(parser)
    options.add_dicom_options(parser)
    options.add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    output = Path(arguments.output)
    atomic.check_new_file(output, overwrite=arguments.overwrite, inputs=[arguments.input])  # before the slow imports

    from ..api import load
    from ..results.data import warn_if_failed
    from ..results.folder import StoredFolder
    from ..results.propagation.propagator import Propagator, is_image
    from ..results.protection import check_output
    from ..results.stored import read_data
    from ..runtime.threads import limited_to

    with Console(arguments.progress), limited_to(arguments.threads):
        if is_dicom_name(output):
            if arguments.outside:
                raise InputError(f"{output} is DICOM, in which a dose is 0 beyond its grid. Leave out --outside.")
            choices = options.pick(arguments, "to", "kind", "series", *options.FOR_DICOM)
            what = load(arguments.result).carry_dicom(arguments.input, output, **choices)
        else:
            result = read_data(StoredFolder(Path(arguments.result)))
            check_output(output, [result], overwrite=arguments.overwrite, inputs=[arguments.input])
            warn_if_failed(result.record)
            places = {"fixed": arguments.fixed_dicom, "moving": arguments.moving_dicom}
            write = _write_image if is_image(arguments.input) else _write_points
            what = write(Propagator(result, arguments.to, places), arguments, output)
    print(printable(f"Wrote {output}: {what}, in the {arguments.to} scan."))
    return 0


def _write_points(propagator: "Propagator", arguments: argparse.Namespace, output: Path) -> str:
    from ..io.images.export import check_ending
    from ..io.points.landmarks import write_points

    check_ending(output, _POINT_ENDINGS, "points")
    points, names = propagator.propagate_points(arguments.input, convention=arguments.landmark_convention)
    with atomic.new_file(output, overwrite=arguments.overwrite) as file:
        write_points(file, points, names=names)
    return f"{len(points)} points in LPS mm"


def _write_image(propagator: "Propagator", arguments: argparse.Namespace, output: Path) -> str:
    from ..io.images.export import IMAGE_ENDINGS, check_ending, write_image

    if os.path.exists(arguments.input):
        check_ending(output, IMAGE_ENDINGS, "an image")
    arrived = propagator.propagate_image(arguments.input, **options.pick(arguments, "kind", "outside", "series"))
    if arrived.image.components > 1 and arrived.segment_fields and output.suffix != ".nrrd":
        raise InputError(
            f"{output} cannot hold the overlapping segments of {arguments.input}. Let it end in .seg.nrrd."
        )
    with atomic.new_file(output, overwrite=arguments.overwrite) as file:
        write_image(file, arrived.image, arrived.segment_fields)
    interpolation = "nearest voxel" if arrived.kind == LABELS else "linear interpolation"
    return f"carried as {arrived.kind} ({interpolation}, {arrived.outside:g} outside)"
