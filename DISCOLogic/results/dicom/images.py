"""Labels or a dose that come as an image, such as from Slicer, as an RT Structure Set or an RT Dose."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume, single_layer
from ...io.masks.segments import Segment, labelled_segments
from ...io.rt import dose, structure_set
from ...io.rt.contours import traced
from ...io.rt.derived import Derivation, Target, item, new_uid
from ...io.rt.objects import RTDOSE, RTSTRUCT, DicomFile
from ...io.rt.structures import Structure, printable_name
from ...io.source_image import SourceImage, capitalised, listed
from ...runtime.notices import warn
from ...runtime.privacy import quoted
from ...transform.warp import warp
from ..kinds import DOSE, DOSE_UNITS, LABELS, RELATIVE, SCAN
from ..propagation.propagator import guess_image_kind
from ..propagation.scan_edge import find_share_beyond, lies_outside, warn_of_cut_labels

_DOSE = Derivation("dose", "resampled from an image", "Resampled from an image", is_deformed=False)
_STRUCTURES = Derivation("structures", "traced from voxels", "Traced from a label map", is_deformed=False)
_LONGEST_NAME, _MOST_STRUCTURES = 64, 255


@dataclass(frozen=True)
class ImageOrigin:
    """What DICOM wants to know, and an image does not tell."""

    deformed: bool
    plan: str | None
    unit: str | None
    """That of a dose, as a key of `DOSE_UNITS`."""


def open_image(
    source: Any, kind: str | None, origin: ImageOrigin, scan: Grid, role: str, described: str
) -> tuple[SourceImage, str]:
    if kind not in (None, LABELS, DOSE):
        raise InputError(f"An image cannot be exported as {kind!r}. Choose {LABELS} or {DOSE}.")
    if origin.unit not in (None, *DOSE_UNITS):
        raise InputError(f"There is no unit {origin.unit!r}. Choose one of {', '.join(DOSE_UNITS)}.")
    if may_be_dicom(source):
        raise InputError(f"{capitalised(described)} is a folder or DICOM. Give an image file, or use `disco apply`.")
    image = tidy_axes(open_volume(source, described, None), described)
    guess = guess_image_kind(image)
    if guess == SCAN:
        raise InputError(f"{capitalised(described)} looks like a scan. Give labels or a dose.")
    if lies_outside(image.grid, scan):
        raise InputError(f"{capitalised(described)} lies outside the {role} scan. Check that it is of that one.")
    kind = kind or (DOSE if origin.unit else guess)
    if kind == DOSE and not origin.unit:
        raise InputError(
            f"{capitalised(described)} does not tell whether it is a dose, or in which unit. If it is one, give its "
            f"unit with --unit: {', '.join(DOSE_UNITS)}. A result's own maps are exported with --map."
        )
    return image, kind


def write_as_dose(path: Path, image: SourceImage, target: Target, origin: ImageOrigin, described: str) -> str:
    if origin.plan and not re.fullmatch(r"(?=.{,64}$)\d+(\.\d+)+", origin.plan):
        raise InputError(f"{quoted(origin.plan)} is no DICOM UID. Give the SOP Instance UID of the dose's plan.")
    values = single_layer(image, described).values.astype(np.float32) * DOSE_UNITS[origin.unit or ""]
    if not np.isfinite(values).all():
        raise InputError(f"{capitalised(described)} has voxels that are not numbers, which an RT Dose cannot hold.")
    if not origin.plan:
        warn(
            "unknown_plan",
            "DICOM requires a dose to name its plan. That is not known, so it names one that does not exist.",
        )
    plan = item(ReferencedSOPClassUID=pydicom.uid.RTPlanStorage, ReferencedSOPInstanceUID=origin.plan or new_uid())
    header = item(DoseUnits=dose.RELATIVE if origin.unit == RELATIVE else dose.GRAY, ReferencedRTPlanSequence=[plan])
    source = dose.Dose(image, [[DicomFile(path, RTDOSE, header)]], None)
    given = Volume(values, image.grid)
    on_scan = warp(given, None, find_share_beyond(given, target.grid)[1], outside=0).computed()
    return dose.write_dose(path, on_scan, [source], target, dose.DEFORMED if origin.deformed else _DOSE)


def write_as_structure_set(path: Path, image: SourceImage, target: Target, origin: ImageOrigin, described: str) -> str:
    image, segments = labelled_segments(image, described, "structure")
    if len(segments) > _MOST_STRUCTURES:
        raise InputError(f"{capitalised(described)} has {len(segments)} labels. Give at most {_MOST_STRUCTURES}.")
    contours, lost = {}, []
    for number, segment in enumerate(segments, 1):
        structure, layer = _make_structure(number, segment), image.values[..., segment.layer]
        inside = (np.rint(layer) if layer.dtype.kind == "f" else layer) == segment.value
        contours[structure] = _trace(Volume(inside, image.grid), target) if inside.any() else []
        if inside.any() and not contours[structure]:
            lost.append(structure)
    if not any(contours.values()):
        raise InputError(f"No structure of {described} meets a slice of the scan, so there is nothing to write.")
    warn_of_cut_labels(image, target.grid.contains, "the scan", described)
    if lost:
        warn("left_out", f"Of {described}, {listed(lost)} meet no slice of the scan, and are now empty.")
    source = structure_set.StructureSet(DicomFile(path, RTSTRUCT, item()), target.grid, list(contours), {}, {})
    derivation = structure_set.DEFORMED if origin.deformed else _STRUCTURES
    structure_set.write_structure_set(path, contours, source, target, derivation)
    return f"an RT Structure Set of {len(contours)} structures"


def _make_structure(number: int, segment: Segment) -> Structure:
    # In DICOM a backslash separates values.
    name = printable_name(segment.name).replace("\\", "/")[:_LONGEST_NAME] or f"Label {segment.value}"
    return Structure(number, name, segment.rgb, "", True)


def _trace(mask: Volume, target: Target) -> list[structure_set.Contour]:
    mask = mask.cropped(bounding_box(mask.values))
    grid = mask.grid.subgrid((-1, -1, -1), np.add(mask.grid.shape, 2))
    shares, by_slice = Volume(np.pad(mask.values, 1).astype(np.float32), grid), {}
    for number, plane in enumerate(target.series.planes):
        window = plane.cropped(plane.box_around(grid.corners()))
        if all(window.shape):
            by_slice[number] = traced(warp(shares, None, window, outside=0).computed())
    return structure_set.closed_contours(by_slice)
