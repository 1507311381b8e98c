"""A volume as its file states it, before any repair, and the limits on its size."""

import ctypes
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import SimpleITK as sitk

from ..errors import InputError

MAX_VOXELS = 1024 * 1024 * 2000
MAX_VOXELS_PER_AXIS = 10_000
_SLAB_VOXELS = 2**20

ImageSource = str | os.PathLike[str] | sitk.Image


@dataclass
class Volume:
    """`voxels[k, j, i]` lies at `origin + steps @ (i, j, k)` in LPS mm. A fourth axis holds layers.

    `voxels` may be a view of `owner`, and is never written to.
    """

    voxels: np.ndarray
    origin: np.ndarray
    spacing: np.ndarray
    direction: np.ndarray
    segment_tags: dict[str, str] = field(default_factory=dict)
    owner: sitk.Image | None = None
    modality: str = ""  # DICOM's code

    @property
    def steps(self) -> np.ndarray:
        return self.direction * self.spacing

    @property
    def size(self) -> tuple[int, ...]:
        return self.voxels.shape[2::-1]

    def blank_image(self, dtype: Any) -> tuple[sitk.Image, np.ndarray]:
        """An image of zeros on this grid, and a writable view of it."""
        image, voxels = blank_image(self.size, dtype)
        image.SetOrigin(self.origin.tolist())
        image.SetSpacing(self.spacing.tolist())
        image.SetDirection(self.direction.ravel().tolist())
        return image, voxels


def blank_image(size: Sequence[int], dtype: Any) -> tuple[sitk.Image, np.ndarray]:
    """An image of zeros, and a writable view that is valid while the image lives and has not been copied.

    Filling the view spares the second copy of a scan that GetImageFromArray would need.
    """
    image = sitk.Image([int(count) for count in size], sitk.GetImageFromArray(np.zeros((1, 1), dtype)).GetPixelID())
    view = sitk.GetArrayViewFromImage(image)
    memory = (ctypes.c_char * view.nbytes).from_address(view.ctypes.data)
    return image, np.frombuffer(memoryview(memory), view.dtype).reshape(view.shape)


def slabs(voxels: np.ndarray) -> Iterator[slice]:
    """Runs of slices that are small enough for their temporaries to stay in the cache."""
    thickness = max(1, _SLAB_VOXELS // voxels[0].size)
    return (slice(start, start + thickness) for start in range(0, len(voxels), thickness))


def describe(source: object, name: str) -> str:
    """How messages refer to an input: "the fixed scan 'inhale.nii.gz'"."""
    return f"the {name} '{os.fspath(source)}'" if isinstance(source, str | os.PathLike) else f"the {name}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def dimensions(size: Sequence[float]) -> str:
    return " x ".join(f"{count:.10g}" for count in size)


def check_size(size: Sequence[int], described: str) -> None:
    """Refuse, from the header alone, what is no volume or too large a one."""
    if any(count < 1 for count in size):
        raise InputError(f"{capitalised(described)} has no voxels: its size is {dimensions(size)}. Export it again.")
    if math.prod(int(count) for count in size) > MAX_VOXELS or max(size, default=0) > MAX_VOXELS_PER_AXIS:
        raise InputError(
            f"{capitalised(described)} is too large: its header states {dimensions(size)} voxels, and the limit is "
            f"{MAX_VOXELS:,} in all and {MAX_VOXELS_PER_AXIS:,} along an axis. Crop it, or mend the header."
        )
    if len(size) < 3:
        raise two_dimensional(size, described)


def note_dropped_axes(size: Sequence[int], described: str, warnings: list[str]) -> None:
    if set(size[3:]) == {1}:
        warnings.append(f"{capitalised(described)} has {dimensions(size)} voxels; the axis of length 1 was dropped.")


def two_dimensional(size: Sequence[int], described: str) -> InputError:
    return InputError(
        f"{capitalised(described)} is two-dimensional ({dimensions(size)} voxels). Give the whole 3-D volume."
    )


def truncated(described: str) -> InputError:
    return InputError(
        f"{capitalised(described)} is truncated: it holds fewer voxels than its header states. Copy or export it again."
    )


def damaged(described: str, cause: str) -> InputError:
    return InputError(f"{capitalised(described)} is damaged: {cause}. Copy or export it again.")
