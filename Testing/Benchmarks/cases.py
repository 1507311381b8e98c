"""Finds and loads the scan pairs of a benchmark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import DISCOLogic as disco

from . import dirlab

IMAGES = ("fixed", "moving", "fixed_mask", "moving_mask")


@dataclass(frozen=True, eq=False)
class Pair:
    fixed: sitk.Image
    moving: sitk.Image
    fixed_mask: sitk.Image
    moving_mask: sitk.Image
    fixed_landmarks: np.ndarray
    moving_landmarks: np.ndarray
    true_jacobian: np.ndarray | None = None
    regions: dict[str, np.ndarray] = field(default_factory=dict)
    """More landmarks by their region, each row a fixed point and a moving one."""

    @property
    def images(self) -> list[sitk.Image]:
        return [getattr(self, name) for name in IMAGES]

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True)
        for name, image in zip(IMAGES, self.images, strict=True):
            sitk.WriteImage(image, folder / f"{name}.nii.gz")
        for name in ("fixed_landmarks", "moving_landmarks", "true_jacobian"):
            if getattr(self, name) is not None:
                np.savetxt(folder / f"{name}.txt", getattr(self, name))


@dataclass(frozen=True)
class Case:
    name: str
    folder: Path
    dirlab_number: int | None = None
    segment: bool = False  # even where there are masks

    def load(self) -> Pair:
        """Missing masks are segmented here, so that every method gets the same and none is timed for it."""
        parts = {}
        for role in ("fixed", "moving"):
            scan, mask, points = self._read(role)
            mask = disco.segment(scan) if mask is None or self.segment else mask
            parts |= {role: scan, f"{role}_mask": mask, f"{role}_landmarks": points}
        truth = self.folder / "true_jacobian.txt"
        return Pair(**parts, true_jacobian=np.loadtxt(truth) if truth.exists() else None, regions=self.regions())

    def regions(self) -> dict[str, np.ndarray]:
        file = self.folder / "regions.tsv"
        rows = np.loadtxt(file, str, skiprows=1, usecols=range(7), ndmin=2) if file.exists() else np.empty((0, 7))
        return {name: rows[rows[:, 0] == name, 1:7].astype(float) for name in dict.fromkeys(rows[:, 0].tolist())}

    def _read(self, role: str) -> tuple[sitk.Image, sitk.Image | None, np.ndarray]:
        if self.dirlab_number:
            return dirlab.read(self.folder, self.dirlab_number, "i" if role == "fixed" else "e")
        mask = self.folder / f"{role}_mask.nii.gz"
        return (
            sitk.ReadImage(self.folder / f"{role}.nii.gz"),
            sitk.ReadImage(mask) if mask.exists() else None,
            np.loadtxt(self.folder / f"{role}_landmarks.txt", ndmin=2),
        )

    def files(self) -> dict[str, Path]:
        """The inputs by their names in `disco register` and in a cohort's table."""
        if self.dirlab_number:
            raise disco.InputError(f"{self.folder} holds raw files, which only `compare`, `sweep` and `threads` take.")
        files = {name: self.folder / f"{name}.nii.gz" for name in IMAGES[: 2 if self.segment else 4]}
        files |= {name: self.folder / f"{name}.txt" for name in ("fixed_landmarks", "moving_landmarks")}
        return {name: file for name, file in files.items() if file.exists()}


def find_cases(folder: Path, names: Sequence[str] = (), *, segment: bool = False) -> list[Case]:
    """Every case in or below `folder`, or those that are named."""
    folder = folder.resolve()
    scans = sorted([*folder.glob("fixed.nii.gz"), *folder.glob("*/fixed.nii.gz")])
    cases = [Case(scan.parent.name, scan.parent, segment=segment) for scan in scans]
    raw = {
        int(match[1]): scan.parent
        for scan in folder.rglob("copd*_iBHCT.img")
        if (match := re.fullmatch(r"copd(10|[1-9])_iBHCT\.img", scan.name))
    }
    cases += [Case(f"dirlab-copd{number}", raw[number], number, segment) for number in sorted(raw)]
    if not cases:
        raise disco.InputError(
            f"{folder} holds no case. Give a folder of folders with fixed.nii.gz, or DIR-Lab's files."
        )
    by_name = {case.name: case for case in cases}
    for name in names:
        if name not in by_name:
            raise disco.InputError(f"{folder} holds no case {name!r}. Choose from {', '.join(by_name)}.")
    return [by_name[name] for name in names] or cases
