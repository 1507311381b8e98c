"""Opens a dose, a structure set or a segmentation that is to be propagated, and checks that it is of the right scan."""

from pathlib import Path
from typing import Any

from ...errors import InputError
from ...geometry.grid import Grid
from ...io.images.sources import open_volume
from ...io.rt.dose import Dose
from ...io.rt.inputs import DRAWN, RtObject, files_of, read_rt_object
from ...io.rt.objects import RTDOSE
from ...io.rt.scan_series import ScanSeries
from ...io.rt.structures import as_segmentation
from ...io.source_image import SourceImage, capitalised, describe, listed
from ...runtime.notices import collected, warn
from ..data import other_role
from ..kinds import DOSE, LABELS, SCAN
from .dicom_scans import DicomScan, DicomScans

MODALITIES = {DOSE: (RTDOSE,), LABELS: DRAWN}


def open_dicom(
    source: Any, kind: str | None, series: str | None, start: str, scans: DicomScans
) -> tuple[SourceImage, str | None]:
    """Open a DICOM file or folder that belongs to the scan `start` as an image. Give its kind too, if it is known."""
    described = describe(source, "image")
    if opened := _open_rt_object(source, kind, series, start, scans, described):
        return opened
    volume = open_volume(source, described, series)
    if volume.modality == "RTDOSE" and (opened := _open_rt_object(source, DOSE, series, start, scans, described)):
        return opened[0], kind or DOSE
    if volume.modality == "CT" and kind == DOSE:
        raise InputError(f"{capitalised(described)} holds a scan, but no RT Dose. Give the dose's file or folder.")
    images = ScanSeries.chosen(Path(source), series, described) if volume.modality else None
    if images and images.frame and (scan := scans.if_at_hand(start)) and scan.frame not in ("", images.frame):
        warn(
            "other_frame",
            f"{capitalised(described)} does not have the {start} scan's frame of reference. Unless it was aligned to "
            "that scan, it arrives in the wrong place.",
        )
    return volume, kind


def _open_rt_object(
    source: Any, kind: str | None, series: str | None, start: str, scans: DicomScans, described: str
) -> tuple[SourceImage, str] | None:
    """Open a dose, or structures as a Slicer segmentation. It gives None if `source` stands for a series of images."""
    grid = scans.result.grids[start]
    with collected(hold=kind == SCAN):
        opened = read_rt_object(Path(source), MODALITIES.get(kind or ""), series, grid, described)
    if opened is None:
        return None
    try:
        scan = scans.find(start)
    except InputError as error:
        if scans.given.get(start):
            raise
        warn("frame_unchecked", f"The frame of reference of {described} could not be checked. {error}")
    else:
        opened = place_on(opened, scan, start, scans, described)
    if isinstance(opened, Dose):
        return opened.image, kind or DOSE
    check_kind(opened, kind, described)
    return _segmentation(opened, grid, described), LABELS


def check_kind(opened: RtObject, kind: str | None, described: str) -> None:
    own = DOSE if isinstance(opened, Dose) else LABELS
    if kind not in (None, own):
        content = "a dose" if own == DOSE else "structures"
        raise InputError(f"{capitalised(described)} holds {content}, which cannot be carried as {kind}.")


def place_on(opened: RtObject, scan: DicomScan, start: str, scans: DicomScans, described: str) -> RtObject:
    """Lay it on its scan's slices. Refuse it if it is of another frame of reference, or of the scan that it goes to."""
    to, own, first = other_role(start), scan.series, files_of(opened)[0]
    # The phases of a 4DCT share their frame of reference, so the series and the images that a file names count too.
    witness = opened.witness if isinstance(opened, Dose) else first
    if not own.shares_frame_with(first) or own.is_passed_over_by(witness):
        other = scans.if_at_hand(to)
        in_its_frame = other and other.shares_frame_with(first) and not own.shares_frame_with(first)
        if in_its_frame or (other and other.claim_to(witness) > own.claim_to(witness)):
            cause = "has the frame of reference of" if in_its_frame else "was made on"
            raise InputError(
                f"{capitalised(described)} {cause} the {to} scan, so it belongs to that one already. Carry it to the "
                f"{start} scan instead."
            )
    with collected():  # each notice once, though a dose may have a file for each plane
        for file in files_of(opened):
            own.check_owns(file, described, witness)
    folder, place = first.path.parent.resolve(), scans.place_of(to)
    # One folder may hold both scans, as it does all phases of a 4DCT.
    own_folders = own.slices[0].path.parent.resolve(), Path(scans.place_of(start) or "").resolve()
    is_beside_other = place and folder == Path(place).resolve() and folder not in own_folders
    if is_beside_other and not own.claim_to(witness):
        warn(
            "wrong_scan",
            f"{capitalised(described)} lies in the {to} scan's folder. If it was made on that scan, carry it to the "
            f"{start} one instead.",
        )
    return opened if isinstance(opened, Dose) else opened.on_slices(own.planes)


def _segmentation(drawn: Any, grid: Grid, described: str) -> SourceImage:
    solid = [each for each in drawn.structures if each.has_volume]
    if not solid:
        raise InputError(f"No structure of {described} has a volume. Carry it to a .dcm file, which keeps points.")
    if flat := [each for each in drawn.structures if not each.has_volume]:
        warn("left_out", f"In {described}, {listed(flat)} have no volume, and were left out. A .dcm output keeps them.")
    image = as_segmentation(drawn, solid, grid, described)
    if not image.values.any():
        raise InputError(f"{capitalised(described)} lies outside its scan. Check that it belongs to that one.")
    return image
