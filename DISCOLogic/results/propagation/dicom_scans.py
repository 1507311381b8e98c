"""Finds the DICOM series that a result was made from, and makes sure that they are still those scans.

A result holds no UID, and the phases of a 4DCT share their grid, so a scan is known by its voxels.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import Volume
from ...io.dicom.files import may_be_dicom
from ...io.dicom.reader import read_stack
from ...io.rt.derived import Target
from ...io.rt.scan_series import ScanSeries
from ...io.source_image import capitalised, describe
from ...runtime.notices import collected, warn
from ...scan.acquisition.ct import read_ct, voxel_checksum
from ..data import ResultData

Place = str | os.PathLike[str] | None

_SAME_PLACE_MM = 0.05
_OTHER_FORMATS = (".nii", ".gz", ".nrrd", ".nhdr", ".mha", ".mhd", ".hdr", ".img")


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
    result: ResultData
    given: Mapping[str, Place]
    """By role, where the user says that the scans are now."""

    def place_of(self, role: str) -> Place:
        return self.given.get(role) or self.result.record["inputs"][role].get("path")

    def if_at_hand(self, role: str) -> ScanSeries | None:
        with suppress(InputError), collected(hold=True):
            return self.find(role).series
        return None

    def find(self, role: str, name: str | None = None, likely: str | None = None) -> DicomScan:
        """Find a scan, which the user knows as `name`. Trying the series `likely` first spares reading the rest."""
        name, is_given = name or role, bool(self.given.get(role))
        checksum = self.result.record["inputs"][role].get("voxel_checksum")
        place, remedy = self.place_of(role), f"Give its DICOM folder with --{name}-dicom."
        described = describe(place, f"{name} scan")
        if not is_given and (place is None or _is_other_format(place)):
            cause = "was not read from DICOM" + ("" if place else " by this user on this computer")
            raise NotDicom(f"{capitalised(described)} {cause}, so its patient is not known. {remedy}")
        if place is None or not os.path.exists(place):
            cause = "does not exist" if is_given else "has been moved or deleted"
            raise InputError(f"{capitalised(described)} {cause}. {remedy}")
        candidates = ScanSeries.all_in(Path(place), described) if may_be_dicom(place) else {}
        found, causes = [], set() if candidates else {"it holds no DICOM CT series"}
        for choice, series in sorted(candidates.items(), key=lambda each: each[0] != likely):
            try:
                with collected(hold=True):
                    scan = read_ct(place, name=f"{name} scan", opener=partial(read_stack, series.slices))
            except InputError:
                if len(candidates) == 1:
                    raise
                causes.add("a series cannot be read")
                continue
            if not _same_place(scan.grid, self.result.grids[role]):
                causes.add("its size or position differs")
            elif checksum and checksum != voxel_checksum(scan):
                causes.add("its voxels differ")
            else:
                found.append(DicomScan(series, scan.grid))
                if checksum and choice == likely:
                    break
        if not found:
            state = "is not the one that was registered" if is_given else "has changed since it was registered"
            raise InputError(f"{capitalised(described)} {state}: {', or '.join(sorted(causes))}. {remedy}")
        if len(found) > 1:
            raise InputError(
                f"{capitalised(described)} holds {len(found)} series that could be the one that was registered. Give "
                f"a folder with that one alone, with --{name}-dicom."
            )
        if not checksum:
            warn(
                "scan_unchecked",
                f"This result records only the size and position of {described}, and those agree. Make sure that it "
                "is the series that was registered, and not another phase.",
            )
        return found[0]


def _is_other_format(place: Any) -> bool:
    return not may_be_dicom(place) and (os.path.isfile(place) or Path(place).suffix.lower() in _OTHER_FORMATS)


def _same_place(grid: Grid, registered: Grid) -> bool:
    turned = Volume(np.broadcast_to(0, grid.shape), grid).reoriented(registered.direction)
    return turned.grid.matches(registered, _SAME_PLACE_MM)
