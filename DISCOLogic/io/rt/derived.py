"""What every exported DICOM object shares: its scan's patient, study and frame, new UIDs, and the marks of research."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.valuerep import format_number_as_ds

from ...geometry.grid import Grid, to_xyz
from ...version import __version__
from .scan_series import ScanSeries

MANUFACTURER = "DIS-CO"
RESEARCH_ONLY = "For research only, not for clinical use."
BODY_PART = "CHEST"  # without one, DICOM asks for a side
UTF_8, LATIN_1 = "ISO_IR 192", "ISO_IR 100"
EQUIPMENT = {
    "Manufacturer": MANUFACTURER,
    "ManufacturerModelName": "DISCOLogic",
    "SoftwareVersions": __version__,
    "DeviceSerialNumber": "none",
}
# Of the patient, the study and the frame of reference. DICOM wants the first group even where it is empty.
REQUIRED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID", "StudyDate", "StudyTime"),
    *("StudyID", "AccessionNumber", "ReferringPhysicianName", "FrameOfReferenceUID", "PositionReferenceIndicator"),
)
_OPTIONAL = (
    *("IssuerOfPatientID", "PatientAge", "PatientSize", "PatientWeight", "StudyDescription"),
    *("PatientIdentityRemoved", "DeidentificationMethod", "DeidentificationMethodCodeSequence"),
)
_TEXT = ("PN", "LO", "SH", "ST", "LT", "UT", "UC")
_SERIES_OFFSET = 9000


@dataclass(frozen=True)
class Target:
    """The scan that an exported object belongs to."""

    series: ScanSeries
    grid: Grid
    """As it was registered: even and rectangular, with the slices in order along their normal."""
    failed: bool = False
    """Whether the verdict on the registration is `fail`."""

    def label(self, content: str, length: int = 64) -> str:
        """Word a label for the fields that a planning system shows in its lists."""
        return f"{'FAILED ' * self.failed}DIS-CO research: {content}"[:length].rstrip()

    @property
    def short_label(self) -> str:
        return "DISCO_FAILED" if self.failed else "DISCO_RESEARCH"

    def explanation(self, content: str) -> str:
        return f"{content}. {'The registration FAILED its quality checks. ' * self.failed}{RESEARCH_ONLY}"

    def new_object(self, sop_class: str, modality: str, content: str) -> pydicom.Dataset:
        scan, now = self.series.header, datetime.now()
        date, time = now.strftime("%Y%m%d"), now.strftime("%H%M%S")
        dataset = item(
            **dict.fromkeys(REQUIRED),
            **EQUIPMENT,
            **{f"{event}Date": date for event in ("InstanceCreation", "Series", "Content")},
            **{f"{event}Time": time for event in ("InstanceCreation", "Series", "Content")},
            SOPClassUID=sop_class,
            SOPInstanceUID=new_uid(),
            InstanceNumber=1,
            Modality=modality,
            SeriesInstanceUID=new_uid(),
            SeriesNumber=self.series_number,
            SeriesDescription=self.label(content),
        )
        dataset.update(copied(scan, REQUIRED + _OPTIONAL))
        return dataset

    @property
    def series_number(self) -> int:
        number = str(self.series.header.get("SeriesNumber") or "")
        return _SERIES_OFFSET + (int(number) % 1000 if number.isdecimal() else 0)

    def image_reference(self, index: int) -> pydicom.Dataset:
        header = self.series.headers[index]
        reference = reference_to(header)
        if int(header.get("NumberOfFrames") or 1) > 1:
            reference.ReferencedFrameNumber = self.series.slices[index].frame + 1
        return reference


@dataclass(frozen=True)
class Derivation:
    """How an exported object came about, in the words of its labels."""

    title: str
    remark: str
    explanation: str
    is_deformed: bool = True


def new_uid() -> str:
    """Make a UID from a UUID, under the root 2.25 that needs no registration."""
    return uid.generate_uid(prefix=None)


def item(**values: Any) -> pydicom.Dataset:
    dataset = pydicom.Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset


def copied(source: pydicom.Dataset, keywords: Iterable[str]) -> pydicom.Dataset:
    """Copy those of some attributes that have a value, with their text decoded and without private parts."""
    copy = item(**{keyword: source.get(keyword) for keyword in keywords if source.get(keyword)})
    list(copy.iterall())  # decodes the items of sequences while they still know their file's character set
    copy = deepcopy(copy)
    copy.remove_private_tags()
    return copy


def code(value: str, meaning: str, scheme: str = "DCM") -> pydicom.Dataset:
    return item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)


def reference_to(header: pydicom.Dataset, **further: Any) -> pydicom.Dataset:
    return item(ReferencedSOPClassUID=header.SOPClassUID, ReferencedSOPInstanceUID=header.SOPInstanceUID, **further)


def can_be_referred_to(header: pydicom.Dataset) -> bool:
    return all(header.get(f"{name}UID") for name in ("SOPClass", "SOPInstance", "SeriesInstance", "StudyInstance"))


def list_references(dataset: pydicom.Dataset, sources: Iterable[pydicom.Dataset]) -> None:
    """Fill in the Common Instance Reference module, which lists every source by its study and series."""
    studies: dict[str, dict[str, dict[str, pydicom.Dataset]]] = defaultdict(lambda: defaultdict(dict))
    for header in filter(can_be_referred_to, sources):
        studies[header.StudyInstanceUID][header.SeriesInstanceUID][header.SOPInstanceUID] = reference_to(header)
    others = []
    for study, series in studies.items():
        listed = [item(SeriesInstanceUID=key, ReferencedInstanceSequence=[*series[key].values()]) for key in series]
        if study == dataset.StudyInstanceUID:
            dataset.ReferencedSeriesSequence = listed
        else:
            others.append(item(StudyInstanceUID=study, ReferencedSeriesSequence=listed))
    if others:
        dataset.StudiesContainingOtherReferencedInstancesSequence = others


def decimals(values: Sequence[float] | np.ndarray) -> list[str]:
    """Format numbers as DICOM's decimal strings, which have 16 characters at most."""
    return [format_number_as_ds(round(float(value), 10) + 0.0) for value in values]


def placement(grid: Grid) -> dict[str, list[str]]:
    along, down = to_xyz(grid.direction.T[:0:-1])
    return {
        "ImagePositionPatient": decimals(to_xyz(grid.origin)),
        "ImageOrientationPatient": decimals([*along, *down]),
    }


def quantum(largest: float, steps: int) -> str:
    """Choose a scaling factor, as DICOM will hold it, that spreads values up to `largest` over nearly so many steps."""
    return f"{largest / (steps - 1) or 1:.6e}"


def set_pixels(dataset: pydicom.Dataset, stored: np.ndarray) -> None:
    dataset.Rows, dataset.Columns = stored.shape[-2:]
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 16, 16, 15
    dataset.PixelRepresentation = int(stored.dtype.kind == "i")
    dataset.add_new("PixelData", "OW", stored.astype(stored.dtype.newbyteorder("<"), copy=False).tobytes())


def save(dataset: pydicom.Dataset, path: Path, *, implicit: bool = False) -> None:
    """Write a file in Latin-1 where that will do, since older planning systems read nothing else."""
    dataset.SpecificCharacterSet = LATIN_1
    for element in dataset.iterall():
        if element.VR in _TEXT and element.value:
            # A name that was read from a file would otherwise be written in that file's character set.
            texts = [str(value) for value in (element.value if element.VM > 1 else [element.value])]
            element.value = texts if len(texts) > 1 else texts[0]
            if max("".join(texts)) > "\xff":
                dataset.SpecificCharacterSet = UTF_8
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    pydicom.dcmwrite(path, dataset, enforce_file_format=True)
