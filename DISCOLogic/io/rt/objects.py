"""Finds the doses, structure sets and segmentations in a file or an export, and tells which scan they belong to."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.dataelem import RawDataElement

from ...errors import InputError
from ...runtime.privacy import quoted
from ..dicom.files import MAX_FILES, files_below, is_dicom
from ..dicom.pixels import decode
from ..dicom.slices import quiet_pydicom
from ..source_image import capitalised, damaged, file_names

RTDOSE, RTSTRUCT, SEG, RTPLAN, IMAGE = "RTDOSE", "RTSTRUCT", "SEG", "RTPLAN", "IMAGE"
NAMES = {RTDOSE: "RT Dose", RTSTRUCT: "RT Structure Set", SEG: "DICOM segmentation"}
_BY_CLASS = {uid.RTDoseStorage: RTDOSE, uid.RTStructureSetStorage: RTSTRUCT, uid.SegmentationStorage: SEG}
_SERIES_LIST = ("ReferencedFrameOfReferenceSequence", "RTReferencedStudySequence", "RTReferencedSeriesSequence")
# The most telling comes first, since the later ones may list a whole series with all its phases.
_IMAGE_LISTS = (
    ("ROIContourSequence", "ContourSequence", "ContourImageSequence"),
    ("PerFrameFunctionalGroupsSequence", "DerivationImageSequence", "SourceImageSequence"),
    (*_SERIES_LIST, "ContourImageSequence"),
    ("ReferencedImageSequence",),
    ("ReferencedSeriesSequence", "ReferencedInstanceSequence"),
)
_UNDEFINED_LENGTH = 0xFFFFFFFF


@dataclass(frozen=True, eq=False)
class DicomFile:
    path: Path
    modality: str
    header: pydicom.Dataset
    """All but the pixels."""


@dataclass(frozen=True)
class Contents:
    """What a file or a folder holds. Of images, which are many, it has only the first."""

    files: list[DicomFile]
    unreadable: list[Path]

    def of(self, *modalities: str) -> list[DicomFile]:
        return [file for file in self.files if file.modality in modalities]


@contextmanager
def reading(described: str, file: DicomFile | None = None) -> Iterator[None]:
    """Turn pydicom's failures into one message.

    pydicom parses lazily, meets a damaged file with almost any type of exception, and may quote the header.
    """
    with quiet_pydicom():
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            subject = quoted(file.path.name) if file else "it"
            raise damaged(described, f"{subject} is truncated, or lacks what DICOM requires of its kind") from error


def contents_of(path: Path) -> Contents:
    paths = [path] if path.is_file() else sorted(itertools.islice(files_below(path), MAX_FILES))
    files: dict[str, DicomFile] = {}
    unreadable = []
    with quiet_pydicom():
        for each in paths:
            try:
                with each.open("rb") as stream:
                    start = stream.read(132)
                if not is_dicom(start):
                    unreadable += [each] * (each.suffix.lower() == ".dcm" and not each.name.startswith("."))
                    continue
                header = pydicom.dcmread(each, stop_before_pixels=True, force=True)
                modality = _modality(header)
                key = IMAGE if modality == IMAGE else f"{modality} {header.get('SOPInstanceUID') or each}"
                if key in files and modality != IMAGE and files[key].path.read_bytes() != each.read_bytes():
                    key = str(each)  # an anonymiser gave two objects one UID
                files.setdefault(key, DicomFile(each, modality, header))
            except Exception:  # see `reading`
                unreadable.append(each)
    return Contents(list(files.values()), unreadable)


def _modality(header: pydicom.Dataset) -> str:
    modality = _BY_CLASS.get(header.get("SOPClassUID")) or str(header.get("Modality") or "")
    if modality in (*NAMES, RTPLAN):
        return modality
    if not (modality or "Rows" in header or "DirectoryRecordSequence" in header):
        raise EOFError
    return IMAGE if header.get("Rows") and modality != "RTIMAGE" else modality


def of_series(files: list[DicomFile], series: str | None) -> list[DicomFile]:
    """Keep the files that `series` names by number, UID, description, file name or #position, or part of the text."""
    if series is None:
        return files
    wanted = str(series).strip().casefold()
    with quiet_pydicom():
        names = [
            [str(file.header.get(key, "")).casefold() for key in ("SeriesDescription", "SeriesNumber")]
            + [str(file.header.get("SeriesInstanceUID")), file.path.name.casefold(), f"#{position}"]
            for position, file in enumerate(files, 1)
        ]
    exact = [file for file, own in zip(files, names, strict=True) if wanted in own]
    if exact or wanted.lstrip("#").replace(".", "").isdecimal():
        return exact
    return [file for file, own in zip(files, names, strict=True) if wanted in own[0]]


def only_one(files: list[DicomFile], described: str) -> DicomFile:
    if len(files) > 1:
        raise InputError(
            f"{capitalised(described)} holds {len(files)} structure sets or segmentations: {names_of(files)}. "
            "Give the file of the one that you mean."
        )
    return files[0]


def names_of(files: list[DicomFile]) -> str:
    return file_names(file.path for file in files)


def check_whole(file: DicomFile, described: str) -> None:
    """Refuse a file that was cut short, which pydicom would read as far as it goes."""
    for element in map(file.header.get_item, file.header.keys()):
        if isinstance(element, RawDataElement) and len(element.value or b"") < element.length < _UNDEFINED_LENGTH:
            raise damaged(described, f"{quoted(file.path.name)} is truncated")


def stored_values(file: DicomFile, described: str) -> np.ndarray:
    """Decode the pixels, as (frame, row, column)."""
    overlong: list[Path] = []
    with reading(described, file):
        stored = decode(file.path, described, overlong)[0]
    if overlong:
        raise damaged(described, f"{quoted(file.path.name)} has more pixels than its header states")
    return stored


def frames_of_reference(header: pydicom.Dataset) -> set[str]:
    """Collect a file's frames of reference. A structure set states one for each structure."""
    of_structures = [roi.get("ReferencedFrameOfReferenceUID") for roi in items(header, "StructureSetROISequence")]
    of_file = [
        each.get("FrameOfReferenceUID") for each in (header, *items(header, "ReferencedFrameOfReferenceSequence"))
    ]
    return {str(frame) for frame in (of_structures if any(of_structures) else of_file) if frame}


def series_drawn_on(header: pydicom.Dataset) -> set[str]:
    """Find the image series that an object refers to. A planning system's dose refers to none."""
    series = items(header, *_SERIES_LIST) or [
        each
        for each in items(header, "ReferencedSeriesSequence")
        if any(_is_ct(image) for image in items(each, "ReferencedInstanceSequence")[:1])
    ]
    return {str(each.SeriesInstanceUID) for each in series if each.get("SeriesInstanceUID")}


def images_drawn_on(header: pydicom.Dataset) -> set[tuple[str, int | None]]:
    """Return the CT images that an object refers to, each as its UID and, if that is stated, its frame from 0.

    They tell the phases apart where those share one series, or one file.
    """
    references = next(filter(None, (items(header, *sequences) for sequences in _IMAGE_LISTS)), [])
    return {
        (str(each.get("ReferencedSOPInstanceUID")), int(frame) - 1 if frame else None)
        for each in references
        if _is_ct(each) or not each.get("ReferencedSOPClassUID")
        for frame in np.ravel(each.get("ReferencedFrameNumber") or 0)
    }


def _is_ct(reference: pydicom.Dataset) -> bool:
    return str(reference.get("ReferencedSOPClassUID")).startswith(uid.CTImageStorage)  # or one of its enhanced kinds


def items(dataset: pydicom.Dataset, *sequences: str) -> list[Any]:
    """List the items of a sequence, or of sequences within sequences."""
    found = [dataset]
    for keyword in sequences:
        found = [item for parent in found for item in parent.get(keyword) or ()]
    return found
