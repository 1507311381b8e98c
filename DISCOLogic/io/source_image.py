"""An image as its source states it, before any repair, the limits on its size, and the words of the errors."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from ..geometry.volume import Volume
from ..runtime.notices import note, warn
from ..runtime.privacy import quoted

_MOST_LISTED = 12
_MOST_SPARE_BYTES = 16
MAX_VOXELS = 1024 * 1024 * 2000
MAX_VOXELS_PER_AXIS = 10_000

ImageSource = str | os.PathLike[str] | sitk.Image


@dataclass(frozen=True, eq=False)
class SourceImage(Volume):
    """`values` has a fourth axis of layers, and is never written to. The grid's axes may be sheared."""

    segment_tags: dict[str, str] = field(default_factory=dict)
    modality: str = ""  # DICOM's code
    patient_id: str = field(default="", repr=False)

    @property
    def size(self) -> tuple[int, ...]:
        """As headers and messages give it: x, y, z."""
        return self.grid.shape[::-1]


Opener = Callable[[str], SourceImage]
"""Reads one part of a source, such as a phase. It takes the part's description."""


class NotCtError(InputError):
    """The image is intact, but is something other than a CT volume."""


def describe(source: object, name: str) -> str:
    """Refer to an input in a message: "the fixed scan 'inhale.nii.gz'", which is stored as "the fixed scan"."""
    return f"the {name} {quoted(source)}" if isinstance(source, str | os.PathLike) else f"the {name}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def listed(items: Sequence[object]) -> str:
    """Join the first few items for a message, and count the rest."""
    rest = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(map(str, items[:_MOST_LISTED])) + rest


def file_names(paths: Iterable[Path]) -> str:
    return listed([quoted(path.name) for path in paths])


def dimensions(size: Sequence[float]) -> str:
    return " x ".join(f"{count:.10g}" for count in size)


def check_size(size: Sequence[int], described: str) -> None:
    """Refuse what is no volume or too large a one, from the header alone."""
    if any(count < 1 for count in size):
        raise InputError(f"{capitalised(described)} has no voxels: its size is {dimensions(size)}. Export it again.")
    if math.prod(int(count) for count in size) > MAX_VOXELS or max(size, default=0) > MAX_VOXELS_PER_AXIS:
        raise InputError(
            f"{capitalised(described)} is too large: its header states {dimensions(size)} voxels, and the limit is "
            f"{MAX_VOXELS:,} in all and {MAX_VOXELS_PER_AXIS:,} along an axis. Crop it, or mend the header."
        )
    if len(size) < 3:
        raise two_dimensional(size, described)


def note_dropped_axes(size: Sequence[int], described: str) -> None:
    if set(size[3:]) == {1}:
        note(
            "axis_dropped", f"{capitalised(described)} has {dimensions(size)} voxels; the axis of length 1 was dropped."
        )


def two_dimensional(size: Sequence[int], described: str) -> InputError:
    return NotCtError(
        f"{capitalised(described)} is two-dimensional ({dimensions(size)} voxels). Give the whole 3-D volume."
    )


def check_real(dtype: np.dtype, described: str) -> None:
    if dtype.kind == "c":
        raise NotCtError(f"{capitalised(described)} holds complex numbers. Give one real number per voxel.")


def truncated(described: str) -> InputError:
    return InputError(
        f"{capitalised(described)} is truncated: it holds fewer voxels than its header states. Copy or export it again."
    )


def note_surplus(found: int, expected: int, described: str) -> None:
    """Warn of more data than the header states. A few bytes more, such as a line end, are no voxels."""
    if found > expected + _MOST_SPARE_BYTES:
        warn(
            "surplus_data",
            f"The data of {described} are longer than its header says: {found:,} bytes for {expected:,}. The rest "
            "was left out, so the image may be cut short or garbled. Check the size and the pixel type in the header.",
        )


def damaged(described: str, cause: str) -> InputError:
    return InputError(f"{capitalised(described)} is damaged: {cause}. Copy or export it again.")
