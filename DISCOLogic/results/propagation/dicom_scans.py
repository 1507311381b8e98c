"""Finds the DICOM series that a result was made from, and makes sure that they are still those scans.

A result holds no UID, and the phases of a 4DCT share their grid, so a scan is known by its voxels.
"""

import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.common.density_bands import EMPHYSEMA_HU, TRAPPING_HU
from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...io.dicom.files import may_be_dicom
from ...io.dicom.reader import read_stack
from ...io.images.scans import read_scan, voxel_checksum
from ...io.rt.derived import Target
from ...io.rt.scan_series import ScanSeries
from ...io.source_image import capitalised, describe
from ...norms import AIR_HU
from ...runtime.notices import collected

if TYPE_CHECKING:
    from ..result import Result

Place = str | os.PathLike[str] | None

_SAME_PLACE_MM = 0.05
_OTHER_FORMATS = (".nii", ".gz", ".nrrd", ".nhdr", ".mha", ".mhd", ".hdr", ".img")
_LAA_PERCENT = 0.011  # the figures are rounded to 0.01
_SAMPLE_MM, _WARPED_HU = 12.0, 1.0


class NotDicom(InputError):
    """The scan was registered from another format or by somebody else, and nothing says where its DICOM series is."""


@dataclass(frozen=True)
class DicomScan:
    series: ScanSeries
    grid: Grid
    """As the series is read. A copy that was registered may have had its axes swapped or flipped."""

    def as_target(self) -> Target:
        self.series.check_identifiers()
        return Target(self.series, self.grid)


@dataclass(frozen=True)
class DicomScans:
    result: "Result"
    given: dict[str, Place]
    """By role, where the user says that the scans are now."""
    warnings: list[str] = field(default_factory=list)

    def place_of(self, role: str) -> Place:
        return self.given[role] or self._entry(role).get("path")

    def find(self, role: str, name: str | None = None, likely: str | None = None) -> DicomScan:
        """`name` is what the user calls the role. The series `likely` is tried first, which spares reading the rest."""
        name = name or role
        place, remedy = self.place_of(role), f"Give its DICOM folder with --{name}-dicom."
        described = describe(place, f"{name} scan")
        if not self.given[role] and (place is None or _is_other_format(place)):
            cause = "was not read from DICOM" + ("" if place else " by this user on this computer")
            raise NotDicom(f"{capitalised(described)} {cause}, so its patient is not known. {remedy}")
        if place is None or not os.path.exists(place):
            cause = "does not exist" if self.given[role] else "has been moved or deleted"
            raise InputError(f"{capitalised(described)} {cause}. {remedy}")
        candidates = ScanSeries.all_in(Path(place), described) if may_be_dicom(place) else {}
        found, causes = [], set() if candidates else {"it holds no DICOM CT series"}
        for choice, series in sorted(candidates.items(), key=lambda each: each[0] != likely):
            try:
                with collected(hold=True):
                    scan = read_scan(place, name=f"{name} scan", opener=partial(read_stack, series.slices))
            except InputError:
                if len(candidates) == 1:
                    raise
                causes.add("a series cannot be read")
                continue
            if not _same_place(scan.grid, self.result._grids[role]):
                causes.add("its size or position differs")
            elif (same := self._has_same_voxels(role, scan)) is False:
                causes.add("its voxels differ")
            else:
                found.append((DicomScan(series, scan.grid), same))
                if same and choice == likely:
                    break
        if not found:
            state = "is not the one that was registered" if self.given[role] else "has changed since it was registered"
            raise InputError(f"{capitalised(described)} {state}: {', or '.join(sorted(causes))}. {remedy}")
        if len(found) > 1:
            raise InputError(
                f"{capitalised(described)} holds {len(found)} series that could be the one that was registered. Give "
                f"a folder with that one alone, with --{name}-dicom."
            )
        if found[0][1] is None:
            self.warnings.append(
                f"This result records only the size and position of {described}, and those agree. Make sure that it "
                "is the series that was registered, and not another phase."
            )
        return found[0][0]

    def _entry(self, role: str) -> dict[str, Any]:
        return self.result._record["inputs"][role]

    def _has_same_voxels(self, role: str, scan: Volume) -> bool | None:
        """Folders of the first release have no checksum, but most have something else that was made from the voxels."""
        if checksum := self._entry(role).get("voxel_checksum"):
            return checksum == voxel_checksum(scan)
        findings = {self._gives_same_density(role, scan), self._gives_same_warped(scan) if role == "moving" else None}
        return False if False in findings else True if True in findings else None

    def _gives_same_density(self, role: str, scan: Volume) -> bool | None:
        function = self.result._record.get("lung_function", {})
        phase, limit = ("inhale", EMPHYSEMA_HU) if function.get("inhale") == role else ("exhale", TRAPPING_HU)
        laa, perc15 = (
            function.get("total", {}).get(key) for key in (f"laa{-limit}_{phase}_percent", f"perc15_{phase}_hu")
        )
        if laa is None or perc15 is None:
            return None
        try:
            mask = Volume.of(self.result._mask(role)).reoriented(scan.grid.direction)
        except InputError:
            return None
        if mask.values.shape != scan.values.shape or not mask.values.any():
            return None
        lung = scan.values[mask.values > 0]
        same_laa = abs(100 * np.mean(lung < limit) - laa) <= _LAA_PERCENT
        return bool(same_laa and abs(max(np.quantile(lung, 0.15), -1024) - max(perc15, -1024)) <= 1)

    def _gives_same_warped(self, scan: Volume) -> bool | None:
        try:
            sample = Volume.of(self.result._warped()).subsampled(_SAMPLE_MM)
        except InputError:
            return None
        again = scan.linear_at(self.result._field.map_points(sample.grid.points().reshape(-1, 3)), AIR_HU)
        return bool(np.mean(np.abs(again - sample.values.ravel()) > _WARPED_HU) < 0.005)


def _is_other_format(place: Any) -> bool:
    return not may_be_dicom(place) and (os.path.isfile(place) or Path(place).suffix.lower() in _OTHER_FORMATS)


def _same_place(grid: Grid, registered: Grid) -> bool:
    turned = Volume(np.broadcast_to(0, grid.shape), grid).reoriented(registered.direction)
    return turned.grid.matches(registered, _SAME_PLACE_MM)
