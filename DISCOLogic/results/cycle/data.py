"""What the envelope and the accumulated dose both need of a cycle: its sound phases, and its scans as DICOM."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ...analysis.common.legend import FAIL, REVIEW, verdict_warnings
from ...errors import InputError
from ...geometry.grid import Grid
from ...io.dicom.files import may_be_dicom
from ...io.images.export import IMAGE_ENDINGS, check_ending
from ...io.rt.derived import Target
from ...io.rt.objects import DicomFile
from ...io.rt.scan_series import ScanSeries, are_of_two_patients, two_patients_error
from ...io.source_image import describe
from ...parameters import LUNGS
from ...runtime.old_notices import announce
from ...runtime.privacy import path_entries
from ...runtime.progress import Progress
from ...transform.field import DisplacementField
from .. import protection
from ..kinds import DICOM_ENDING, is_dicom_name
from ..propagation.dicom_scans import DicomScan, DicomScans, Place
from ..propagation.outside_lungs import RegisteredLungs
from ..result import Result
from .verdict import left_out_warnings


@dataclass(eq=False)
class Breath:
    """A cycle, for the length of one call."""

    folder: Path
    record: dict[str, Any]
    results: Sequence[Result]
    reference_dicom: Place
    progress: Progress
    same_patient: bool
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.phases: list[dict[str, Any]] = self.record["phases"]
        self.names: list[str] = [each["name"] for each in self.phases]
        self.reference: int = self.record["reference"]
        self.counted = [k for k, each in enumerate(self.phases) if each["verdict"] != FAIL or k == self.reference]
        self._at_rest, self._announced = self.results[self.reference], set[str]()
        self.grid: Grid = self._at_rest._grids["fixed"]
        quality = self.record["quality"]
        if quality["verdict"] == REVIEW:
            self.warnings.append(
                " ".join(["This cycle's verdict is REVIEW, so look at its report.", *quality.get("reasons", [])[:1]])
            )
        self.warnings += [*verdict_warnings(self.record), *left_out_warnings(self.phases)]
        self.announce()

    def announce(self) -> None:
        """Each warning once."""
        announce(each for each in dict.fromkeys(self.warnings) if each not in self._announced)
        self._announced.update(self.warnings)

    def fields(self, stage: str, until: float) -> Iterator[tuple[int, DisplacementField]]:
        """From the reference to each counted phase, loaded one at a time."""
        self.announce()
        with self.progress.stage(stage, until):
            for done, index in enumerate(self.counted, 1):
                yield index, self.results[index]._field
                self.progress.advance(done / len(self.counted))

    @property
    def lungs(self) -> RegisteredLungs | None:
        """Those of the reference, if nothing else was registered."""
        return self._at_rest._lungs_in("fixed") if self.record["region"] == LUNGS else None

    def check_output(self, path: Path, overwrite: bool, inputs: Iterable[object]) -> None:
        if not is_dicom_name(path):
            check_ending(path, (*IMAGE_ENDINGS, DICOM_ENDING), "an image or DICOM")
        registered = [each.get("path") for each in path_entries(self.record)]
        protection.check_output(path, self.results, overwrite=overwrite, inputs=[*inputs, *registered])

    @cached_property
    def scan(self) -> DicomScan:
        scans = DicomScans(self._at_rest, {"fixed": self.reference_dicom}, self.warnings)
        return scans.find("fixed", "reference", self.phases[self.reference].get("series"))

    def target(self, sources: Iterable[DicomFile], described: str) -> Target:
        """Return the reference, as the scan on which something that is made from `sources` is written."""
        headers = [self.scan.series.header, *(file.header for file in sources)]
        if not self.same_patient and are_of_two_patients(headers):
            raise two_patients_error(f"{described} and the reference")
        return replace(self.scan.as_target(), failed=self.record["quality"]["verdict"] == FAIL)

    @cached_property
    def series(self) -> ScanSeries | None:
        """The reference's, to check an input against. Without it there is a warning."""
        try:
            return self.scan.series
        except InputError as error:
            if self.reference_dicom:
                raise
            self.warnings.append(f"The frame of reference and the phase of the input could not be checked. {error}")
            return None

    @cached_property
    def phase_series(self) -> list[ScanSeries | None]:
        """Each phase's, if its folder is at hand. They are known by their place in it, and not by their voxels."""
        own, reference = self.phases[self.reference], self.series

        @cache
        def in_folder(path: str | None) -> dict[str, ScanSeries]:
            is_shared = path == own.get("path")
            place = self.reference_dicom if is_shared and self.reference_dicom else path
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
        """The one phase whose images, or else whose series, a file refers to."""
        claims = [series.claim_to(file) if series else 0 for series in self.phase_series]
        return claims.index(max(claims)) if max(claims) and claims.count(max(claims)) == 1 else None
