"""Reads and checks everything that a registration is given, before any of the work starts."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import SimpleITK as sitk

from . import parallel
from .errors import InputError
from .io.landmarks import read_landmark_pair
from .io.masks import LungMask, check_pair, read_mask
from .io.scans import read_scan
from .io.volume import describe
from .progress import Progress
from .result import grid_record

Source = str | os.PathLike[str] | sitk.Image
Labels = Sequence[str | int] | str | int | None


@dataclass(frozen=True, eq=False)
class ScanInput:
    """What was given for one scan. Each keeps its own warnings, so that their order does not depend on threads."""

    role: str
    scan: Source
    series: str | None = None
    mask: Source | None = None
    labels: Labels = None
    landmarks: Any = None
    warnings: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.role} scan".strip()

    def read_scan(self) -> sitk.Image:
        series = None if self.series is None else str(self.series)
        return read_scan(self.scan, name=self.name, series=series, warnings=self.warnings)

    def read(self, shared_labels: Labels) -> tuple[sitk.Image, LungMask | None]:
        scan = self.read_scan()
        if self.mask is None:
            return scan, None
        labels = shared_labels if self.labels is None else self.labels
        return scan, read_mask(self.mask, scan, name=f"{self.role} mask", labels=labels, warnings=self.warnings)

    def segment(self, scan: sitk.Image) -> LungMask:
        from .lungs.segment import LUNG_NAMES, segment_lungs

        name = describe(self.scan, self.name).removeprefix("the ")
        return LungMask(segment_lungs(scan, name=name, warnings=self.warnings), dict(LUNG_NAMES))

    def record(self, scan: sitk.Image, mask: LungMask) -> dict[str, Any]:
        names = {str(label): name for label, name in mask.names.items()}
        record = {
            self.role: {"path": _path(self.scan), **grid_record(scan)},
            f"{self.role}_mask": {"path": _path(self.mask), "automatic": self.mask is None, "labels": names},
        }
        if self.landmarks is not None:
            record[f"{self.role}_landmarks"] = {"path": _path(self.landmarks)}
        return record


@dataclass(frozen=True, eq=False)
class Study:
    fixed: sitk.Image
    moving: sitk.Image
    fixed_mask: LungMask
    moving_mask: LungMask
    landmarks: tuple[np.ndarray, np.ndarray] | None
    warnings: list[str]
    record: dict[str, Any]


def read_study(
    fixed: ScanInput, moving: ScanInput, labels: Labels, convention: str | None, progress: Progress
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
        images = [mask and mask.image for mask in masks]
        return read_landmark_pair(
            fixed.landmarks, moving.landmarks, *scans, *images, convention=convention, warnings=warnings
        )

    masks = list(given_masks)
    if not all(masks):
        read_landmarks(masks, [])  # a bad list need not wait for the segmentation
        with progress.stage("Segmenting the lungs", 0.08):
            masks = _for_both(lambda side: given_masks[side] or inputs[side].segment(scans[side]))
    warnings = [*fixed.warnings, *moving.warnings]
    landmarks = read_landmarks(masks, warnings)
    record = {**fixed.record(scans[0], masks[0]), **moving.record(scans[1], masks[1])}
    return Study(scans[0], scans[1], masks[0], masks[1], landmarks, warnings, record)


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


def _check_call(fixed: ScanInput, moving: ScanInput, labels: Labels) -> None:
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


def _path(source: object) -> str | None:
    return os.path.abspath(source) if isinstance(source, str | os.PathLike) else None
