"""disco segment: the lungs or the lobes of one scan."""

import argparse
from pathlib import Path
from typing import Any

from ..io import atomic
from ..scan.lobes.labels import LOBE_COLOURS, LOBE_NAMES
from .common import options
from .common.console import Console, printable

Colours = dict[int, tuple[float, float, float]]

_LUNG_COLOURS = {1: (0.91, 0.62, 0.45), 2: (0.45, 0.68, 0.91)}


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "segment",
        help="find the lungs or the lobes in a chest CT scan",
        description="Write the lungs of a chest CT as labels on its grid: 1 is the right lung and 2 the left.",
    )
    parser.add_argument("scan", metavar="SCAN", help="NIfTI, NRRD, MetaImage or a DICOM folder")
    parser.add_argument(
        "-o", "--output", required=True, metavar="MASK", help="a .nii.gz, .nii, .nrrd, .seg.nrrd or .mha file"
    )
    parser.add_argument("--series", metavar="SERIES", help="which series to take from a DICOM folder")
    lobes = ", ".join(f"{label} {name.removesuffix(' lobe')}" for label, name in LOBE_NAMES.items())
    options.add_lobe_options(parser, f"label the lobes instead: {lobes}")
    options.add_run_options(parser)


def run(arguments: argparse.Namespace) -> int:
    with Console(arguments.progress) as console:
        console.progress("Starting", 0.0)
        import numpy as np
        import SimpleITK as sitk

        from ..api import segment
        from ..geometry.volume import Volume
        from ..io.images.export import IMAGE_ENDINGS, check_ending, write_image
        from ..io.images.sources import files_of
        from ..results.protection import check_output
        from ..scan.segmentation.sides import LUNG_NAMES

        output = Path(arguments.output)
        check_ending(output, IMAGE_ENDINGS, "a mask")
        inputs = files_of(Path(arguments.scan)) if output.exists() else []
        check_output(output, [], overwrite=arguments.overwrite, inputs=inputs)

        lobes = arguments.lobes or arguments.lobe_model is not None
        names, colours = (LOBE_NAMES, LOBE_COLOURS) if lobes else (LUNG_NAMES, _LUNG_COLOURS)
        mask = segment(
            arguments.scan,
            series=arguments.series,
            lobes=lobes,
            lobe_model=arguments.lobe_model,
            threads=arguments.threads,
            progress=lambda stage, done: console.progress(stage, 0.1 + 0.8 * done),
        )
        console.progress("Writing the mask", 0.9)
        counts = sum(np.bincount(plane.ravel(), minlength=len(names) + 1) for plane in sitk.GetArrayViewFromImage(mask))
        millilitres = counts * np.prod(mask.GetSpacing()) / 1000
        names = {label: name for label, name in names.items() if millilitres[label]}
        with atomic.new_file(output, overwrite=arguments.overwrite) as path:
            fields = _segment_fields(names, colours) if path.name.endswith(".seg.nrrd") else None
            write_image(path, Volume.of(mask).lazy(), fields)
        console.progress("Writing the mask", 1.0)
    lungs = ", ".join(f"{label} = {name} ({millilitres[label]:.0f} ml)" for label, name in names.items())
    print(printable(f"Wrote {output}: {lungs}."))
    return 0


def _segment_fields(names: dict[int, str], colours: Colours) -> dict[str, str]:
    """Give the header fields by which Slicer names and colours the segments."""
    return {
        f"Segment{index}_{key}": value
        for index, (label, name) in enumerate(names.items())
        for key, value in (
            ("ID", name.replace(" ", "_")),
            ("Name", name),
            ("LabelValue", str(label)),
            ("Layer", "0"),
            ("Color", " ".join(map(str, colours[label]))),
        )
    }
