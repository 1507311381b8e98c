"""Opens a dose, a structure set or a segmentation that is to be carried, and checks that it is of the right scan."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..geometry.grid import Grid
from ..io.masks.segments import listed
from ..io.rt.dose import Dose
from ..io.rt.inputs import DRAWN, RtObject, files_of, read_rt_object
from ..io.rt.objects import RTDOSE, series_drawn_on
from ..io.rt.structures import as_segmentation
from ..io.source_image import SourceImage, capitalised
from .dicom_scans import DicomScan, DicomScans
from .kinds import DOSE, LABELS, SCAN

MODALITIES = {DOSE: (RTDOSE,), LABELS: DRAWN}


def open_as_image(
    source: Any, kind: str | None, series: str | None, start: str, scans: DicomScans, described: str
) -> tuple[SourceImage, str] | None:
    """A dose, or structures as a Slicer segmentation, with its kind. None if `source` stands for a series of images."""
    grid, warnings = scans.result._grids[start], scans.warnings
    opened = read_rt_object(
        Path(source), MODALITIES.get(kind or ""), series, grid, described, [] if kind == SCAN else warnings
    )
    if opened is None:
        return None
    try:
        scan = scans.find(start)
    except InputError as error:
        if scans.given[start]:
            raise
        warnings.append(f"The frame of reference of {described} could not be checked. {error}")
    else:
        check_belongs(opened, scan, start, scans, described)
    if isinstance(opened, Dose):
        return opened.image, kind or DOSE
    check_kind(opened, kind, described)
    return _segmentation(opened, grid, described, warnings), LABELS


def check_kind(opened: RtObject, kind: str | None, described: str) -> None:
    own = DOSE if isinstance(opened, Dose) else LABELS
    if kind not in (None, own):
        content = "a dose" if own == DOSE else "structures"
        raise InputError(f"{capitalised(described)} holds {content}, which cannot be carried as {kind}.")


def check_belongs(opened: RtObject, scan: DicomScan, start: str, scans: DicomScans, described: str) -> None:
    """Refuse what belongs to another frame of reference, or to the scan that it is being carried to."""
    to, own = "fixed" if start == "moving" else "moving", scan.series
    for file in files_of(opened)[:1]:
        elsewhere = series_drawn_on(file.header) and not own.is_drawn_on(file)
        if elsewhere or not own.shares_frame_with(file):
            try:
                other = scans.find(to).series
            except InputError:
                break
            if other.is_drawn_on(file) or (other.shares_frame_with(file) and not own.shares_frame_with(file)):
                cause = "was drawn on" if own.shares_frame_with(file) else "has the frame of reference of"
                raise InputError(
                    f"{capitalised(described)} {cause} the {to} scan, so it belongs to that one already. Carry it to "
                    f"the {start} scan instead."
                )
    found: list[str] = []
    for file in files_of(opened):
        own.check_owns(file, described, found)
    scans.warnings.extend(dict.fromkeys(found))


def _segmentation(drawn: Any, grid: Grid, described: str, warnings: list[str]) -> SourceImage:
    solid = [each for each in drawn.structures if each.has_volume]
    if not solid:
        raise InputError(f"No structure of {described} has a volume. Carry it to a .dcm file, which keeps points.")
    if flat := [each for each in drawn.structures if not each.has_volume]:
        warnings.append(f"In {described}, {listed(flat)} have no volume, and were left out. A .dcm output keeps them.")
    image = as_segmentation(drawn, solid, grid, described)
    if not image.values.any():
        raise InputError(f"{capitalised(described)} lies outside its scan. Check that it belongs to that one.")
    return image
