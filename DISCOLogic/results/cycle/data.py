"""What the ITV and the accumulated dose both need of a cycle: its sound phases, and its scans as DICOM."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ...analysis.common.legend import FAIL, REVIEW
from ...errors import InputError
from ...geometry.grid import Grid
from ...io.dicom.files import may_be_dicom
from ...io.images.export import IMAGE_ENDINGS, check_ending
from ...io.rt.derived import Target
from ...io.rt.objects import DicomFile
from ...io.rt.scan_series import ScanSeries, are_of_two_patients, two_patients_error
from ...io.source_image import describe
from ...runtime.notices import warn
from ...runtime.progress import Progress, ProgressCallback
from ...transform.field import DisplacementField
from .. import protection
from ..data import ResultData
from ..folder import StoredFolder, find_inputs
from ..kinds import DICOM_ENDING, is_dicom_name
from ..propagation.dicom_scans import DicomScan, DicomScans, Place
from ..propagation.outside_lungs import RegisteredLungs
from ..stored import read_data
from .verdict import warn_of_failures


class CycleData:
    """A cycle, for the length of one call."""

    def __init__(
        self, folder: StoredFolder, reference_dicom: Place, progress: ProgressCallback | None, same_patient: bool
    ) -> None:
        self._folder, self._record, self._progress = folder, folder.record, Progress(progress)
        self._reference_dicom, self._same_patient = reference_dicom, same_patient
        self.phases: list[dict[str, Any]] = self._record["phases"]
        self.names: list[str] = [each["name"] for each in self.phases]
        self.reference: int = self._record["reference"]
        self.counted = [k for k, each in enumerate(self.phases) if each["verdict"] != FAIL or k == self.reference]
        self._at_rest = self.read_phase(self.reference)
        self.grid: Grid = self._at_rest.grids["fixed"]
        if (quality := self._record["quality"])["verdict"] == REVIEW:
            advice = "This cycle's verdict is REVIEW, so look at its report."
            warn("review", " ".join([advice, *quality.get("reasons", [])[:1]]))
        warn_of_failures(self._record)

    def read_phase(self, index: int) -> ResultData:
        return read_data(StoredFolder(self._folder.find_phase(index)))

    def read_fields(self, stage: str, until: float) -> Iterator[tuple[int, DisplacementField]]:
        """Yield the displacement field from the reference to each counted phase, one at a time."""
        with self._progress.stage(stage, until):
            for done, index in enumerate(self.counted, 1):
                yield index, self.read_phase(index).field
                self._progress.advance(done / len(self.counted))

    @cached_property
    def lungs(self) -> RegisteredLungs | None:
        """Those of the reference, if nothing else was registered."""
        return RegisteredLungs.of(replace(self._at_rest, record=self._record), "fixed")

    def check_output(self, path: Path, overwrite: bool, inputs: Iterable[object]) -> None:
        if not is_dicom_name(path):
            check_ending(path, (*IMAGE_ENDINGS, DICOM_ENDING), "an image or DICOM")
        phases = map(self.read_phase, range(len(self.phases)))
        protection.check_output(path, phases, overwrite=overwrite, inputs=[*inputs, *find_inputs(self._record)])

    @cached_property
    def scan(self) -> DicomScan:
        scans = DicomScans(self._at_rest, {"fixed": self._reference_dicom})
        return scans.find("fixed", "reference", self.phases[self.reference].get("series"))

    def target(self, sources: Iterable[DicomFile], described: str) -> Target:
        """Return the reference, as the scan on which something that is made from `sources` is written."""
        headers = [self.scan.series.header, *(file.header for file in sources)]
        if not self._same_patient and are_of_two_patients(headers):
            raise two_patients_error(f"{described} and the reference")
        return replace(self.scan.as_target(), failed=self._record["quality"]["verdict"] == FAIL)

    @cached_property
    def series(self) -> ScanSeries | None:
        """The reference's, to check an input against. Without it there is a warning."""
        try:
            return self.scan.series
        except InputError as error:
            if self._reference_dicom:
                raise
            warn("frame_unchecked", f"The frame of reference and the phase of the input could not be checked. {error}")
            return None

    @cached_property
    def phase_series(self) -> list[ScanSeries | None]:
        """Each phase's, if its folder is at hand. They are known by their place in it, and not by their voxels."""
        own, reference = self.phases[self.reference], self.series

        @cache
        def in_folder(path: str | None) -> dict[str, ScanSeries]:
            is_shared = path == own.get("path")
            place = self._reference_dicom if is_shared and self._reference_dicom else path
            if not (reference and place and may_be_dicom(place)):
                return {}
            try:
                found = ScanSeries.all_in(Path(place), describe(place, "scan"))
            except InputError:
                return {}
            at_its_place = found.get(own.get("series") or "")
            has_changed = not at_its_place or at_its_place.slices[0].path != reference.slices[0].path
            return {} if is_shared and has_changed else found

        return [
            reference if each is own else in_folder(each.get("path")).get(each.get("series") or "")
            for each in self.phases
        ]

    def phase_of(self, file: DicomFile) -> int | None:
        """Find the one phase whose images, or else whose series, a file refers to."""
        claims = [series.claim_to(file) if series else 0 for series in self.phase_series]
        return claims.index(max(claims)) if max(claims) and claims.count(max(claims)) == 1 else None
