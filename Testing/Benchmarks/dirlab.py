"""The COPD data set of DIR-Lab (Castillo et al. 2013), in the files that it is handed out in."""

from pathlib import Path

import numpy as np
import SimpleITK as sitk

from DISCOLogic import InputError

# Slices, and a pixel's width in mm. The files have no header.
GEOMETRY = {
    1: (121, 0.625),
    2: (102, 0.645),
    3: (126, 0.652),
    4: (126, 0.590),
    5: (131, 0.647),
    6: (119, 0.633),
    7: (112, 0.625),
    8: (115, 0.586),
    9: (116, 0.664),
    10: (135, 0.742),
}

# The mean snapped error in mm that Rühaak et al. (2017) give in Table I.
PUBLISHED_MM = {1: 0.79, 2: 1.46, 3: 0.84, 4: 0.74, 5: 0.71, 6: 0.64, 7: 0.79, 8: 0.77, 9: 0.62, 10: 0.86}

_WIDTH, _SLICE_MM, _HU_OFFSET = 512, 2.5, 1024


def read(folder: Path, number: int, breath: str) -> tuple[sitk.Image, sitk.Image | None, np.ndarray]:
    """The scan in HU, its mask if there is one, and its landmarks in LPS mm. `breath` is "i" or "e"."""
    stem = folder / f"copd{number}_{breath}BHCT"
    scan = _image(_voxels(stem.with_suffix(".img"), number, "<i2").astype(np.int16) - _HU_OFFSET, number)
    mask_file = Path(f"{stem}_mask.img")
    mask = _image(_voxels(mask_file, number, "u1"), number) if mask_file.exists() else None
    indices = _indices(folder / f"copd{number}_300_{breath}BH_xyz_r1.txt")
    return scan, mask, np.array([scan.TransformContinuousIndexToPhysicalPoint(index) for index in indices - 1])


def _voxels(file: Path, number: int, dtype: str) -> np.ndarray:
    shape = (GEOMETRY[number][0], _WIDTH, _WIDTH)
    expected = np.prod(shape) * np.dtype(dtype).itemsize
    if not file.is_file() or file.stat().st_size != expected:
        raise InputError(f"{file} is missing, or has not the {expected} bytes of case {number}. Unpack it again.")
    return np.fromfile(file, dtype).reshape(shape)


def _image(voxels: np.ndarray, number: int) -> sitk.Image:
    image = sitk.GetImageFromArray(voxels)
    image.SetSpacing([GEOMETRY[number][1], GEOMETRY[number][1], _SLICE_MM])
    image.SetDirection(np.diag([1.0, 1.0, -1.0]).ravel())  # slices run from head to foot
    return image


def _indices(file: Path) -> np.ndarray:
    """Some copies have gained elastix's two header lines. They count from 1 all the same."""
    rows = [line.split() for line in file.read_text().splitlines() if line.strip()]
    return np.array(rows[2:] if rows[0] == ["index"] else rows, float)
