"""Takes the lungs from an RT Structure Set or a DICOM segmentation."""

import os
from dataclasses import dataclass
from pathlib import Path

from ...errors import HeaderQuotingError, InputError
from ...geometry.grid import Grid
from ...runtime.notices import note
from ...runtime.privacy import quoted
from ..dicom.files import may_be_dicom
from ..rt.dose import Dose
from ..rt.inputs import DRAWN, read_rt_object
from ..rt.objects import DicomFile
from ..rt.scan_series import ScanSeries
from ..rt.segmentation import Segmentation
from ..rt.structure_set import StructureSet
from ..rt.structures import Structure, as_segmentation
from ..source_image import ImageSource, SourceImage, capitalised, listed
from .lung_names import pick_lung_structures
from .segments import HOW_TO_PICK, MOST_LOBES, Labels, Segment, chosen_by_user

_STRAY_SHARE = 0.01


@dataclass(frozen=True)
class DrawnLungs:
    were_picked: bool
    """False if no name told which they are, and so all were taken."""
    file: DicomFile
    scan: ScanSeries | None

    def is_swapped_with(self, other: "DrawnLungs | None") -> bool:
        if not (self.scan and other and other.scan):
            return False
        return all(
            theirs.claim_to(file) > own.claim_to(file)
            for file, own, theirs in ((self.file, self.scan, other.scan), (other.file, other.scan, self.scan))
        )


def read_drawn(
    path: Path, grid: Grid, scan_source: tuple[ImageSource, str | None] | None, described: str
) -> tuple[StructureSet | Segmentation, ScanSeries | None] | None:
    """Read the structures in `path`, if any, and their scan's series, if that is DICOM. They must belong to it."""
    drawn = read_rt_object(path, DRAWN, None, grid, described)
    if drawn is None:
        return None
    if isinstance(drawn, Dose):
        raise InputError(f"{capitalised(described)} is an RT Dose. Give the structure set instead.")
    scan = None
    place, series = scan_source or (None, None)
    if may_be_dicom(place):
        scan = ScanSeries.chosen(Path(place), series, f"its scan {quoted(place)}")
        scan.check_owns(drawn.file, described)
        drawn = drawn.on_slices(scan.planes)
    return drawn, scan


def read_drawn_lungs(
    source: str | os.PathLike[str],
    grid: Grid,
    scan_source: tuple[ImageSource, str | None] | None,
    labels: Labels | None,
    described: str,
) -> tuple[SourceImage, DrawnLungs] | None:
    """Draw the chosen structures on the scan's grid. Return None if `source` holds no structures."""
    if not (opened := read_drawn(Path(source), grid, scan_source, described)):
        return None
    drawn, scan = opened
    solid = [each for each in drawn.structures if each.has_volume]
    if not solid:
        raise InputError(f"{capitalised(described)} is empty: none of its structures has a volume.")
    try:
        lungs = _by_name(solid, described) if labels is None else _by_user(drawn.structures, labels, described)
    except InputError as error:  # it lists the structures, whose names are free text
        storable = f"The lungs could not be picked from {described}. Name them {HOW_TO_PICK}."
        raise HeaderQuotingError(str(error), storable) from None
    if isinstance(drawn, StructureSet):
        for lung in lungs:
            count, drawn = len(drawn.solids[lung].contours), drawn.without_strays(lung, _STRAY_SHARE)
            if strays := count - len(drawn.solids[lung].contours):
                note(
                    "stray_contours",
                    f"In {described}, {strays} stray contour(s) of {lung}, apart from it, were left out.",
                )
    return as_segmentation(drawn, lungs or solid, grid, described), DrawnLungs(bool(lungs), drawn.file, scan)


def _by_name(solid: list[Structure], described: str) -> list[Structure]:
    organs = [each for each in solid if not each.is_target]
    lungs = [organs[position] for position in pick_lung_structures([(each.name, each.terminology) for each in organs])]
    if not lungs and len(solid) > MOST_LOBES:
        raise InputError(f"No structure in {described} is called lung. Pick among {listed(solid)}, {HOW_TO_PICK}.")
    if 0 < len(lungs) < len(solid):
        note("lungs_picked", f"Of the {len(solid)} structures in {described}, {listed(lungs)} were taken as the lungs.")
    return lungs


def _by_user(structures: list[Structure], labels: Labels, described: str) -> list[Structure]:
    by_segment = {Segment(each.number, name=each.name): each for each in structures}
    chosen = [by_segment[segment] for segment in chosen_by_user(list(by_segment), labels, described)]
    if flat := [each for each in chosen if not each.has_volume]:
        raise InputError(f"In {described}, {listed(flat)} has no volume. Choose the lungs' own structures.")
    return chosen
