"""Finds the image slices among a folder's DICOM files. Their descriptions must never be stored."""

import logging
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from ...errors import InputError
from ..source_image import check_size
from .files import is_dicom, listed_files

_NAMES_AND_IDS = ("PatientName", "PatientID", "OtherPatientNames", "OtherPatientIDs", "AccessionNumber")
_DATES = ("PatientBirthDate", "StudyDate", "SeriesDate", "AcquisitionDate", "ContentDate")
_DATE_LIKE = (
    r"(?:19|20)\d\d[01]\d[0-3]\d|\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?[- ]?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]?\d{2,4}"
)
# What may tell the phases or reconstructions of one series apart. `Slice.phases` has them in this order.
_PHASE_KEYWORDS = (
    "NominalPercentageOfRespiratoryPhase",
    "TemporalPositionIdentifier",
    "TemporalPositionIndex",
    "ConvolutionKernel",
)
_TIME_KEYWORDS = (
    *("NominalRespiratoryTriggerDelayTime", "TriggerTime"),
    *("FrameAcquisitionDateTime", "AcquisitionDateTime", "AcquisitionTime", "ContentTime"),
)
_DICOM_EXTENSIONS = (".dcm", ".dicom", ".ima")
_QUIET_LOCK = threading.RLock()


@dataclass(frozen=True)
class Slice:
    path: Path
    frame: int
    frames: int  # in its file
    instance: str
    series_uid: str
    series_number: str
    description: str = field(repr=False)
    listed_description: str = field(repr=False)  # for the screen, less the patient's known name, ID and dates
    modality: str
    phases: tuple[str, ...]
    times: tuple[float, ...] = field(repr=False)  # by several clocks, and NaN where one is not stated
    acquisition: str
    number: int
    shape: tuple[int, int]  # rows, columns
    spacing: tuple[float, ...]  # along a row, along a column
    orientation: tuple[float, ...]
    position: tuple[float, ...]
    slope: float
    intercept: float
    image_type: str = field(repr=False)
    patient: tuple[str, ...] = field(repr=False)  # ID and name
    frame_of_reference: str = field(repr=False)


@contextmanager
def quiet_pydicom() -> Iterator[None]:
    """Silence pydicom, whose complaints quote the values that they are about, a patient's name among them."""
    logger = logging.getLogger("pydicom")
    with _QUIET_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        was_disabled, logger.disabled = logger.disabled, True
        try:
            yield
        finally:
            logger.disabled = was_disabled


def find_slices(path: Path, described: str) -> tuple[list[Slice], list[Path]]:
    """Find the slices in a file or anywhere below a folder, and the files that may be slices but cannot be read."""
    slices, unreadable, others = [], [], []
    for file in listed_files(path, described):
        try:
            with file.open("rb") as stream:
                if not is_dicom(stream.read(132)):
                    others.append(file)
                    continue
                stream.seek(0)
                header = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
            slices += _slices(file, header, described)
        except InputError:
            raise
        except Exception:  # pydicom meets a damaged file with almost any type of exception
            unreadable.append(file)
    return slices, sorted(unreadable + _named_like_slices(others, slices))


def _named_like_slices(files: list[Path], slices: list[Slice]) -> list[Path]:
    """Find the files that are named like slices. A copy that was cut short leaves them empty or full of zeros."""

    def pattern(file: Path) -> str:
        return re.sub(r"\d+|\b[0-9a-fA-F]{4,}\b", "0", file.name)

    patterns = {pattern(each.path) for each in slices}
    return [
        file
        for file in files
        if not file.name.startswith(".") and (file.suffix.lower() in _DICOM_EXTENSIONS or pattern(file) in patterns)
    ]


def _slices(path: Path, header: pydicom.Dataset, described: str) -> list[Slice]:
    """List a file's slices. A report, a screen shot or a scout view has none."""
    kinds = (header.get("SOPClassUID"), header.file_meta.get("MediaStorageSOPClassUID"))
    has_pixels = header.get("Rows") and header.get("Columns")  # some structure sets and plans say Rows = 0
    if not has_pixels and (not header or pydicom.uid.CTImageStorage in kinds):
        raise EOFError
    if not has_pixels or "LOCALIZER" in (header.get("ImageType") or ()) or header.get("SamplesPerPixel", 1) != 1:
        return []
    shape, frames = (int(header.Rows), int(header.Columns)), int(header.get("NumberOfFrames") or 1)
    check_size((shape[1], shape[0], frames), described)
    description = str(header.get("SeriesDescription") or "").strip()
    listed_description = _without_identity(description, header)
    patient = tuple(str(header.get(keyword) or "").strip("^ ").casefold() for keyword in ("PatientID", "PatientName"))
    slices = []
    for frame in range(frames):
        tags = _FrameTags(header, frame)
        if not tags.get("ImagePositionPatient") or not tags.get("ImageOrientationPatient"):
            return []
        orientation = _numbers(tags.get("ImageOrientationPatient"), 6)
        position = np.array(_numbers(tags.get("ImagePositionPatient"), 3))
        if frames > 1 and (offsets := header.get("GridFrameOffsetVector")):  # a dose grid
            position += np.cross(orientation[:3], orientation[3:]) * float(offsets[frame] - offsets[0])
        slices.append(
            Slice(
                path=path,
                frame=frame,
                frames=frames,
                instance=str(header.get("SOPInstanceUID") or path),
                series_uid=str(header.get("SeriesInstanceUID") or ""),
                series_number=_whole_number(header, "SeriesNumber"),
                description=description,
                listed_description=listed_description,
                modality=re.sub("[^A-Z]", "", str(header.get("Modality") or "CT")),
                phases=tuple(str(tags.get(keyword)) for keyword in _PHASE_KEYWORDS),
                times=tuple(_time(tags, keyword) for keyword in _TIME_KEYWORDS),
                acquisition=str(tags.get("AcquisitionNumber")),
                number=int(_whole_number(header, "InstanceNumber") or 0),
                shape=shape,
                spacing=_numbers(tags.get("PixelSpacing"), 2)[::-1],
                orientation=orientation,
                position=tuple(position.tolist()),
                slope=_numbers([header.get("DoseGridScaling") or tags.get("RescaleSlope") or 1], 1)[0],
                intercept=_numbers([tags.get("RescaleIntercept") or 0], 1)[0],
                image_type=str(tags.get("FrameType") or header.get("ImageType") or ""),
                patient=patient,
                frame_of_reference=str(header.get("FrameOfReferenceUID") or ""),
            )
        )
    return slices


class _FrameTags:
    """An enhanced image keeps a frame's tags in functional groups: the frame's own, or those that all frames share."""

    def __init__(self, header: pydicom.Dataset, frame: int) -> None:
        own, shared = header.get("PerFrameFunctionalGroupsSequence"), header.get("SharedFunctionalGroupsSequence")
        groups = ([own[frame]] if own else []) + list(shared or [])
        macros = [tag.value[0] for group in groups for tag in group if tag.VR == "SQ" and tag.value]
        self._places = [*macros, header]

    def get(self, keyword: str) -> Any:
        return next((place.get(keyword) for place in self._places if keyword in place), None)


def _time(tags: _FrameTags, keyword: str) -> float:
    """Return a number that rises with the time."""
    try:
        return float(re.split(r"(?<=\d)[+-]", str(tags.get(keyword)).replace(":", ""))[0])
    except ValueError:
        return np.nan


def _whole_number(header: pydicom.Dataset, keyword: str) -> str:
    """Read a tag's whole number as text, which is empty if the tag holds anything else."""
    try:
        return str(int(header.get(keyword, "")))
    except (TypeError, ValueError, OverflowError):
        return ""


def _numbers(values: Any, count: int) -> tuple[float, ...]:
    numbers = tuple(float(value) for value in values)
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise ValueError
    return numbers


def _without_identity(text: str, header: pydicom.Dataset) -> str:
    """Blot out the patient's name, ID and dates, which people type into a series' description."""
    if not text:
        return text
    values = [str(header.get(keyword) or "") for keyword in _NAMES_AND_IDS + _DATES]
    secrets = {part for value in values for part in (value, *re.split(r"[\^=\s,'\[\]]+", value)) if part}
    # A short one counts only as a whole word, or the ID "1" would blot out part of "10.0%".
    patterns = [
        re.escape(secret)
        if len(secret) > 3 or not secret.isascii()
        else rf"(?<![a-z\d.]){re.escape(secret)}(?![a-z\d.%])"
        for secret in sorted(secrets, key=len, reverse=True)
    ]
    text = re.sub("|".join([_DATE_LIKE, *patterns]), "***", text, flags=re.IGNORECASE)
    return "".join(filter(str.isprintable, text)).strip()
