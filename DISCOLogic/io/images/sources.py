"""Opens a path or an image as a `SourceImage`, telling the format from the content rather than the name."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...runtime.notices import note
from ..dicom.files import files_below, is_dicom
from ..source_image import (
    ImageSource,
    Opener,
    SourceImage,
    capitalised,
    damaged,
    dimensions,
    truncated,
    two_dimensional,
)
from . import itk_files
from .nifti import read_nifti

_FORMATS = "a NIfTI, NRRD or MetaImage file, or a DICOM folder"
_LEAST_DETERMINANT = 0.3  # axes sheared by more than 70 degrees are a broken header, not a tilted gantry


def open_volume(source: ImageSource, described: str, series: str | None, opener: Opener | None = None) -> SourceImage:
    """Open a source with its layers along a fourth axis, and refuse a geometry that cannot be used."""
    if opener:
        with opening(described):
            volume = opener(described)
    elif isinstance(source, str | os.PathLike):
        with opening(described):
            volume = _read(source, described, series)
    elif isinstance(source, sitk.Image):
        volume = itk_files.from_image(source, described)
    else:
        raise InputError(f"{capitalised(described)} is a {type(source).__name__}. Give a path or a SimpleITK image.")
    if min(volume.size) == 1:
        raise two_dimensional(volume.size, described)
    grid = volume.grid
    finite = np.isfinite(grid.steps).all() and np.isfinite(grid.origin).all()
    if not finite or grid.spacing.min() <= 0 or abs(np.linalg.det(grid.direction)) < _LEAST_DETERMINANT:
        raise damaged(described, "its voxel size, origin or axes are zero or not numbers")
    return volume


def single_layer(volume: SourceImage, described: str) -> SourceImage:
    if volume.values.shape[3] > 1:
        raise InputError(
            f"{capitalised(described)} has {volume.values.shape[3]} phases or channels of {dimensions(volume.size)} "
            "voxels. Save the one that you want as a 3-D volume."
        )
    return replace(volume, values=volume.values[..., 0])


def files_of(path: Path) -> list[Path]:
    """List every file that reading `path` may open: a header and its data, or all that lies below a folder."""
    if path.is_dir():
        return sorted(files_below(path))
    if path.suffix.lower() in (".hdr", ".img"):
        return sorted(path.parent.glob(f"{glob.escape(path.stem)}.[hHiI][dDmM][rRgG]*"))
    return [path, *itk_files.data_files(path)] if path.suffix.lower() in (".mhd", ".nhdr") else [path]


@contextmanager
def opening(described: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot open {described}: {error.strerror or error}. Check the path.") from None


@contextmanager
def within_memory(described: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{capitalised(described)} does not fit in this computer's memory. Crop it.") from None


def _read(source: str | os.PathLike[str], described: str, series: str | None) -> SourceImage:
    if not os.path.exists(source):
        raise InputError(f"Cannot find {described}: the file or folder does not exist. Check the path.")
    path = Path(source)
    if path.is_file():
        if volume := _read_file(path, described):
            if series is not None:
                note("option_ignored", f"{capitalised(described)} is not DICOM, so the choice of a series was ignored.")
            return volume
    elif not path.is_dir():
        raise InputError(f"{capitalised(described)} is neither a file nor a folder. Give {_FORMATS}.")
    from ..dicom.reader import read_dicom  # pydicom is slow to import

    return read_dicom(path, described, series)


def _read_file(path: Path, described: str) -> SourceImage | None:
    """Read an image file. Return None if it is DICOM."""
    if path.suffix.lower() == ".img" and path.with_suffix(".hdr").is_file():
        path = path.with_suffix(".hdr")
    with path.open("rb") as file:
        start = file.read(itk_files.START_BYTES)
    if not start:
        raise InputError(f"{capitalised(described)} is an empty file. Copy or export it again.")
    if format := itk_files.find_format(start):
        return itk_files.read_itk_file(path, format, described)
    if is_dicom(start):
        return None
    if volume := read_nifti(path, described):
        return volume
    raise _unknown_format(start, described)


def _unknown_format(start: bytes, described: str) -> InputError:
    if 348 in (int.from_bytes(start[:4], "little"), int.from_bytes(start[:4], "big")):
        if len(start) < 348:
            return truncated(described)
        kind = "an Analyze file, which does not tell left from right"
    elif start.startswith((b"\x89PNG", b"\xff\xd8\xff", b"GIF8")):
        kind = "a two-dimensional picture"
    elif start.startswith(b"PK\x03\x04"):
        kind = "an archive, which has to be unpacked"
    elif b"\0" not in start:
        kind = "text, not an image"
    else:
        kind = "not an image in a known format"
    return InputError(f"{capitalised(described)} is {kind}. Give {_FORMATS}.")
