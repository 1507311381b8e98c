"""Reads and checks everything that a registration is given, before any of the work starts."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.images.scans import read_scan, voxel_checksum
from ..io.masks.segments import Labels
from ..io.points.landmarks import read_landmark_pair
from ..io.source_image import ImageSource, Opener, capitalised, describe
from ..runtime import parallel
from ..runtime.old_notices import listed_in
from ..runtime.progress import Progress
from .acquisition.correction import CorrectedScan, corrected
from .masks.found_lungs import FoundLungs
from .masks.reader import LungMask, check_pair, read_mask
from .masks.region_names import is_anatomical

GRID_KEYS = ("size", "spacing_mm", "origin_mm", "direction")
"""The keys in `result.json` of the values of `Grid.to_itk`."""


@dataclass(frozen=True, eq=False)
class ScanInput:
    """What was given for one scan. Each keeps its own warnings, so that their order does not depend on threads."""

    role: str
    scan: ImageSource
    series: str | None = None
    mask: ImageSource | None = None
    labels: Labels | None = None
    landmarks: Any = None
    warnings: list[str] = field(default_factory=list)
    opener: Opener | None = None

    @property
    def name(self) -> str:
        return f"{self.role} scan".strip()

    def read_scan(self) -> CorrectedScan:
        series = None if self.series is None else str(self.series)
        with listed_in(self.warnings):
            scan = read_scan(self.scan, name=self.name, series=series, opener=self.opener)
        found = corrected(scan, capitalised(describe(self.scan, self.name)), self.warnings)
        calibration = replace(found.calibration, is_offset_known=scan.is_offset_known)
        return replace(found, calibration=calibration, patient_id=scan.patient_id)

    def read(self, shared_labels: Labels | None) -> tuple[CorrectedScan, LungMask | None]:
        scan = self.read_scan()
        if self.mask is None:
            return scan, None
        labels = shared_labels if self.labels is None else self.labels
        name, source = f"{self.role} mask", (self.scan, self.series)
        with listed_in(self.warnings):
            mask = read_mask(self.mask, scan, name=name, labels=labels, scan_source=source, warnings=self.warnings)
        return scan, replace(mask, names={label: name for label, name in mask.names.items() if is_anatomical(name)})

    def search(self, scan: CorrectedScan) -> FoundLungs:
        return FoundLungs.search(scan, describe(self.scan, self.name).removeprefix("the "))

    def segment(self, scan: CorrectedScan, other: LungMask | None = None) -> LungMask:
        """`other` has the lungs of the patient's other scan."""
        return self.search(scan).mended(other).accepted(self.warnings)

    def record(self, scan: CorrectedScan, mask: LungMask) -> dict[str, Any]:
        names = {str(label): name for label, name in mask.names.items()}
        record: dict[str, Any] = {
            self.role: {
                "path": path_of(self.scan),
                **dict(zip(GRID_KEYS, scan.image.grid.to_itk(), strict=True)),
                **asdict(scan.calibration),
                "voxel_checksum": voxel_checksum(scan.as_read),
            },
            f"{self.role}_mask": {"path": path_of(self.mask), "automatic": self.mask is None, "labels": names},
        }
        if self.landmarks is not None:
            record[f"{self.role}_landmarks"] = {"path": path_of(self.landmarks)}
        return record


@dataclass(frozen=True, eq=False)
class Study:
    fixed: CorrectedScan
    moving: CorrectedScan
    fixed_mask: LungMask
    moving_mask: LungMask
    landmarks: tuple[np.ndarray, np.ndarray] | None
    warnings: list[str]
    record: dict[str, Any]


def read_study(
    fixed: ScanInput, moving: ScanInput, labels: Labels | None, convention: str | None, progress: Progress
) -> Study:
    _check_call(fixed, moving, labels)
    inputs = (fixed, moving)
    with progress.stage("Reading the input", 0.04):
        scans, given_masks = zip(*_for_both(lambda side: inputs[side].read(labels)), strict=True)
        if any(given_masks):
            check_pair(scans[0], given_masks[0], scans[1], given_masks[1])

    def read_landmarks(masks: Sequence[LungMask | None], warnings: list[str]) -> tuple[np.ndarray, np.ndarray] | None:
        if fixed.landmarks is None:
            return None
        grids, lungs = [scan.image.grid for scan in scans], [mask and mask.labels for mask in masks]
        with listed_in(warnings):
            return read_landmark_pair(fixed.landmarks, moving.landmarks, *grids, *lungs, convention=convention)

    masks = list(given_masks)
    if not all(masks):
        read_landmarks(masks, [])  # a bad list need not wait for the segmentation
        with progress.stage("Segmenting the lungs", 0.08):
            found = parallel.each(lambda side: None if masks[side] else inputs[side].search(scans[side]), (0, 1))
            first = [each.outcome if each else mask for each, mask in zip(found, masks, strict=True)]
            masks = [
                each.mended(other).accepted(given.warnings) if each else mask
                for given, each, mask, other in zip(inputs, found, masks, first[::-1], strict=True)
            ]
    warnings = [*fixed.warnings, *moving.warnings]
    landmarks = read_landmarks(masks, warnings)
    records = _for_both(lambda side: inputs[side].record(scans[side], masks[side]))
    return Study(scans[0], scans[1], masks[0], masks[1], landmarks, warnings, records[0] | records[1])


def checked_label(label: object) -> str | None:
    """Return the title of a report as one line, or None if it is blank."""
    if not isinstance(label, str | None):
        raise InputError(f"The label must be text, and is a {type(label).__name__}.")
    return " ".join((label or "").split()) or None


def _for_both(task: Any) -> list[Any]:
    """In parallel. When both scans are at fault, the fixed one's error is the one that is raised."""

    def attempt(side: int) -> Any:
        try:
            return task(side)
        except InputError as error:
            return error

    outcomes = parallel.each(attempt, (0, 1))
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            raise outcome
    return outcomes


def _check_call(fixed: ScanInput, moving: ScanInput, labels: Labels | None) -> None:
    if (fixed.landmarks is None) != (moving.landmarks is None):
        given, missing = (moving, fixed) if fixed.landmarks is None else (fixed, moving)
        raise InputError(
            f"There are no {missing.role} landmarks to go with {describe(given.landmarks, f'{given.role} landmarks')}. "
            "Give both lists, or neither."
        )
    for given in (fixed, moving):
        if given.labels is not None and given.mask is None:
            raise InputError(f"Labels were chosen for the {given.role} mask, but there is no such mask. Give it too.")
    if labels is not None and fixed.mask is None and moving.mask is None:
        raise InputError("Mask labels were chosen, but there is no mask. Give the masks too.")


def path_of(source: object) -> str | None:
    return os.path.abspath(source) if isinstance(source, str | os.PathLike) else None
