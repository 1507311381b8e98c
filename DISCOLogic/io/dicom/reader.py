"""Builds a volume from a DICOM series, placed by its slices' positions alone: the spacing tags are often wrong."""

import itertools
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from ...runtime.notices import warn
from ...runtime.privacy import quoted
from ..source_image import SourceImage, capitalised, check_size, damaged, file_names
from .acquisitions import Stack, heights
from .irregular import POSITION_TOLERANCE_MM, drift_mm, even_count, evened
from .pixels import decode_frames
from .series import choose_stack
from .slices import find_slices, quiet_pydicom

_PADDING_HU, _HIGHEST_HU = -2048, 3071


def read_dicom(path: Path, described: str, series: str | None) -> SourceImage:
    with quiet_pydicom():
        return read_stack(_find_stack(path, described, series), described)


def read_stack(stack: Stack, described: str) -> SourceImage:
    with quiet_pydicom():
        first, last = stack[0], stack[-1]
        travel = np.subtract(last.position, first.position)
        along = heights(stack) - heights(stack)[0]
        drift = drift_mm(np.array([each.position for each in stack]), along)
        if drift > max(*first.spacing, 2 * POSITION_TOLERANCE_MM):
            raise InputError(
                f"The slices of {described} do not line up: they stray by {drift:.1f} mm within their "
                "planes. Export one reconstruction of the scan."
            )
        count = even_count(along, capitalised(described))
        check_size((*first.shape[::-1], max(count, len(stack))), described)
        voxels = _read_values(stack, described)
    voxels = evened(voxels, along, count)
    length = float(np.linalg.norm(travel))
    direction = np.column_stack([first.orientation[:3], first.orientation[3:], travel / length])
    spacing = np.array([*first.spacing, length / (count - 1)])
    grid = Grid.from_itk(voxels.shape[::-1], spacing, first.position, direction)
    return SourceImage(voxels[..., None], grid, modality=first.modality, patient_id=first.patient[0])


def _find_stack(path: Path, described: str, series: str | None) -> Stack:
    slices, unreadable = find_slices(path, described)
    if not slices and unreadable:
        raise damaged(described, f"the DICOM header of {quoted(unreadable[0].name)} is truncated or not valid")
    if not slices:
        raise InputError(
            f"{capitalised(described)} holds no DICOM slices of a volume. Give the folder of a CT series, or a "
            "NIfTI, NRRD or MetaImage file."
        )
    note_unreadable(unreadable, described)
    stack = choose_stack(slices, series, described)
    if stack[0].modality == "SEG":
        raise InputError(f"{capitalised(described)} is a DICOM segmentation. Save it from Slicer as .seg.nrrd.")
    if len(stack) == 1:
        raise InputError(
            f"{capitalised(described)} is a single two-dimensional DICOM slice. Give the folder of the whole series."
        )
    return stack


def note_unreadable(files: list[Path], described: str) -> None:
    if files:
        warn(
            "unreadable_files",
            f"In {described}, {len(files)} empty or damaged DICOM file(s) were left out, so slices may be "
            f"missing: {file_names(files)}.",
        )


def _read_values(stack: Stack, described: str) -> np.ndarray:
    """Read rescaled values: int16 for CT, whose fractions mean nothing, and float32 for a dose or any other image."""
    is_ct = stack[0].modality == "CT"
    voxels = np.empty((len(stack), *stack[0].shape), np.int16 if is_ct else np.float32)
    overlong: list[Path] = []
    by_file = sorted(enumerate(stack), key=lambda item: item[1].path)
    for path, items in itertools.groupby(by_file, key=lambda item: item[1].path):
        try:
            wanted = list(items)
            numbers = [each.frame for _, each in wanted]
            stored, padding = decode_frames(path, numbers, wanted[0][1].frames, described, overlong)
            frames = list(zip(wanted, stored, strict=True))
        except (InputError, MemoryError):
            raise
        except Exception:  # the decoders raise many types, and their messages may quote the header
            raise damaged(described, f"the pixels of {quoted(path.name)} are truncated or cannot be decoded") from None
        for (position, each), frame in frames:
            values = frame * each.slope + each.intercept
            if is_ct:
                # Low padding is plain from its value; padding above the CT scale would pass for metal.
                if padding is not None and padding * each.slope + each.intercept > _HIGHEST_HU:
                    values[frame == padding] = _PADDING_HU
                values = np.clip(np.rint(values), -(2**15), 2**15 - 1)
            voxels[position] = values
    if overlong:
        warn(
            "surplus_data",
            f"In {described}, the pixel data of {file_names(overlong)} are longer than their header says, so the image "
            "may be cut short or garbled. Export it again.",
        )
    return voxels
