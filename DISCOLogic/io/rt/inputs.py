"""Decides whether an input is a dose, a structure set or a segmentation, and reads it."""

from pathlib import Path

from ...errors import InputError
from ...geometry.grid import Grid
from ...runtime.notices import warn
from ...runtime.privacy import quoted
from ..source_image import capitalised, damaged
from .dose import Dose, read_dose
from .objects import IMAGE, NAMES, RTDOSE, RTSTRUCT, SEG, Contents, DicomFile, contents_of, of_series, only_one
from .segmentation import Segmentation, read_segmentation
from .structure_set import StructureSet, read_structure_set

RtObject = Dose | StructureSet | Segmentation
DRAWN = (RTSTRUCT, SEG)
_HOW_TO_CHOOSE = "--kind dose for the dose, --kind labels for the structures"


def read_rt_object(
    path: Path, modalities: tuple[str, ...] | None, series: str | None, scan: Grid, described: str
) -> RtObject | None:
    """Read the one object of the `modalities` in a file or a folder, if there is one.

    `scan` is the grid that it is for. Without `modalities`, a folder that also holds images stands for those.
    """
    contents = contents_of(path)
    files = contents.of(*NAMES)
    if not contents.of(IMAGE):
        if contents.unreadable and not contents.files:
            raise damaged(
                described, f"the DICOM header of {quoted(contents.unreadable[0].name)} is truncated or not valid"
            )
        # A file that is given by itself is what it is, whatever was expected.
        files = contents.of(*modalities or NAMES) or files
    elif modalities is None:
        if files and series is None:
            names = " and ".join(sorted({NAMES[file.modality] for file in files}))
            warn(
                "series_chosen",
                f"{capitalised(described)} was taken for its images. For its {names}, give {_HOW_TO_CHOOSE}.",
            )
        return None
    else:
        files = contents.of(*modalities)
    if files and not (files := of_series(files, series)) and not contents.of(IMAGE):
        raise InputError(f"Nothing in {described} matches the series that was chosen. Give the file itself.")
    return _read(files, contents, scan, described) if files else None


def _read(files: list[DicomFile], contents: Contents, scan: Grid, described: str) -> RtObject:
    are_doses = {file.modality == RTDOSE for file in files}
    if are_doses == {True}:
        return read_dose(files, contents, described)
    if len(are_doses) > 1:
        raise InputError(f"{capitalised(described)} holds both a dose and structures. Choose with {_HOW_TO_CHOOSE}.")
    file = only_one(files, described)
    if file.modality == SEG:
        return read_segmentation(file, scan, described)
    return read_structure_set(file, scan, described)


def files_of(source: RtObject) -> list[DicomFile]:
    return source.files if isinstance(source, Dose) else [source.file]
