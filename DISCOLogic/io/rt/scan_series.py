"""A scan as the DICOM series that it is: its slices, and the patient, study and frame of reference that they state."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pydicom

from ...errors import InputError
from ...geometry.grid import Grid
from ...runtime.notices import collected, warn
from ...runtime.privacy import quoted
from ..dicom.acquisitions import Stack
from ..dicom.series import choose_stack
from ..dicom.slices import find_slices, quiet_pydicom
from ..source_image import capitalised
from .objects import DicomFile, frames_of_reference, images_drawn_on, reading, series_drawn_on

BY_SERIES, BY_IMAGES = 1, 2


@dataclass(frozen=True, eq=False)
class ScanSeries:
    slices: Stack
    """In order along their normal."""
    described: str

    @classmethod
    def chosen(cls, path: Path, series: str | None, described: str) -> "ScanSeries":
        with quiet_pydicom(), collected(hold=True):
            return cls(choose_stack(find_slices(path, described)[0], series, described), described)

    @classmethod
    def all_in(cls, path: Path, described: str) -> dict[str, "ScanSeries"]:
        """Find the CT series in a file or a folder, by the `series` that chooses each."""
        with quiet_pydicom():
            slices = find_slices(path, described)[0]
        found = {}
        for choice in (f"#{position}" for position in range(1, len(slices) + 1)):
            try:
                with collected(hold=True):
                    found[choice] = cls(choose_stack(slices, choice, described), described)
            except InputError:
                break
        return {choice: series for choice, series in found.items() if series.slices[0].modality == "CT"}

    @cached_property
    def headers(self) -> list[pydicom.Dataset]:
        """One for each slice. The frames of a multi-frame image share theirs."""
        paths = {each.path for each in self.slices}
        with reading(self.described):
            by_path = {path: pydicom.dcmread(path, stop_before_pixels=True, force=True) for path in paths}
        return [by_path[each.path] for each in self.slices]

    @property
    def header(self) -> pydicom.Dataset:
        return self.headers[0]

    @property
    def frame(self) -> str:
        """The UID of its frame of reference, or nothing."""
        with reading(self.described):
            return str(self.header.get("FrameOfReferenceUID") or "")

    @property
    def instances(self) -> list[pydicom.Dataset]:
        """One header for each file."""
        return list({id(header): header for header in self.headers}.values())

    @cached_property
    def planes(self) -> list[Grid]:
        """Each slice where it truly lies, also in a scan that is tilted or uneven."""
        along, down = np.reshape(self.slices[0].orientation, (2, 3))
        direction = np.column_stack([along, down, np.cross(along, down)])
        return [
            Grid.from_itk((*each.shape[::-1], 1), (*each.spacing, 1), each.position, direction) for each in self.slices
        ]

    def check_identifiers(self) -> None:
        """Refuse a series that nothing can refer to."""
        required = ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID", "SOPClassUID", "SOPInstanceUID")
        with reading(self.described):
            for header, keyword in itertools.product(self.instances, required):
                if not header.get(keyword):
                    raise InputError(
                        f"{capitalised(self.described)} has no {keyword}, so no other DICOM object can refer to it. "
                        "Export the scan again."
                    )
            if len({header.FrameOfReferenceUID for header in self.instances}) > 1:
                raise InputError(
                    f"The slices of {self.described} state several frames of reference. Export the scan again."
                )

    def claim_to(self, file: DicomFile) -> int:
        """Say how closely a file refers to this scan: `BY_IMAGES`, only `BY_SERIES`, or with 0 not at all."""
        with reading(quoted(file.path)):
            images, series = images_drawn_on(file.header), series_drawn_on(file.header)
        if any((each.instance, frame) in images for each in self.slices for frame in (None, each.frame)):
            return BY_IMAGES
        return BY_SERIES if any(each.series_uid in series for each in self.slices) else 0

    def is_passed_over_by(self, file: DicomFile) -> bool:
        """Say whether a file refers to other images or another series instead, such as another phase."""
        with reading(quoted(file.path)):
            named = BY_IMAGES if images_drawn_on(file.header) else BY_SERIES if series_drawn_on(file.header) else 0
        return self.claim_to(file) < named

    def shares_frame_with(self, file: DicomFile) -> bool:
        with reading(quoted(file.path)):
            return frames_of_reference(file.header) == {self.frame}

    def check_owns(self, file: DicomFile, described: str, witness: DicomFile | None = None) -> None:
        """Check as `check_frame` does, and warn of another phase.

        `witness` names the file's scan, if that cannot itself.
        """
        self.check_frame(file, described)
        if self.is_passed_over_by(witness or file):
            other = "other images" if self.claim_to(witness or file) else "another series"
            warn(
                "other_images",
                f"{capitalised(described)} was made on {other} than {self.described}, such as another phase. "
                "Check that it fits this one.",
            )

    def check_frame(self, file: DicomFile, described: str) -> None:
        """Refuse a file of another frame of reference, unless it was made on this scan's very images."""
        subject = capitalised(described)
        with reading(described):
            frames = frames_of_reference(file.header)
            other_patient = are_of_two_patients([file.header, self.header])
        if not (frames and self.frame):
            lacking = capitalised(self.described) if frames else subject
            warn("frame_of_reference", f"{lacking} states no frame of reference. Check that the two belong together.")
        elif frames != {self.frame}:
            differs, claim = f"{subject} has another frame of reference than {self.described}", self.claim_to(file)
            if other_patient or not claim:
                raise InputError(
                    f"{differs}: it belongs to another {'patient' if other_patient else 'scan'}, and its coordinates "
                    "mean nothing in this one. Give the file that was made on this scan."
                )
            if claim == BY_SERIES or len(frames) > 1:
                raise InputError(
                    f"{differs}, though it refers to that series. So it is not known whether its coordinates are that "
                    "scan's. Export the two again, together."
                )
            warn(
                "frame_of_reference",
                f"{differs}, but it refers to that scan's images, and so was taken to lie on them.",
            )
        if other_patient:
            warn(
                "patient_id",
                f"{subject} has another patient ID than {self.described}. Check that they belong together.",
            )


def are_of_two_patients(headers: Iterable[pydicom.Dataset]) -> bool:
    with quiet_pydicom():
        return len({str(header.get("PatientID") or "").strip() for header in headers} - {""}) > 1


def two_patients_error(subjects: str) -> InputError:
    """Return the refusal to write what is of one patient ID under another."""
    return InputError(
        f"{capitalised(subjects)} have different patient IDs, so one patient's data could be filed under another's "
        "name. If they are the same patient, as after anonymising, confirm that with --same-patient."
    )
