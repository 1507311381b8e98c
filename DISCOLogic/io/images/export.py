"""Writes single images and transforms in the format that a file name asks for."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...geometry.volume import LazyVolume
from ...runtime.notices import collected
from ...transform.field import DisplacementField
from ..itk_paths import ascii_folder
from .nrrd_writer import write_nrrd
from .sources import open_volume

IMAGE_ENDINGS = (".nrrd", ".nii.gz", ".nii", ".mha")
FIELD_ENDINGS = (".nii.gz", ".nii", ".nrrd", ".mha")
TRANSFORM_ENDINGS = (".h5", ".tfm")
_HDF5_HEADER_BYTES = 1 << 16


def check_ending(path: Path, endings: Sequence[str], content: str) -> None:
    if not path.name.endswith(tuple(endings)):
        raise InputError(f"{path} is no file name for {content}. Let it end in one of {', '.join(endings)}.")


def write_image(path: Path, image: LazyVolume, segment_fields: Mapping[str, str] | None = None) -> None:
    """Write NRRD, NIfTI or MetaImage.

    `segment_fields` are the names and colours of a Slicer segmentation, which only NRRD can hold.
    """
    if path.suffix == ".nrrd":
        write_nrrd(path, image, fields=segment_fields, component_kind="list" if segment_fields else "vector")
        return
    whole = image.image()

    def write(name: str) -> bool:
        sitk.WriteImage(whole, name, useCompression=True, compressionLevel=1)
        with collected(hold=True):
            written = open_volume(name, "the output", None)  # ITK's readers fill in what a file lacks with zeros.
        return np.array_equal(written.values.ravel(), sitk.GetArrayViewFromImage(whole).ravel(), equal_nan=True)

    _write_with_itk(path, write)


def write_transform(path: Path, field: DisplacementField) -> None:
    """Write a transform or a field. NIfTI gets the intent code 1007 and LPS components, as from ANTs.

    Under the code 1006 the components would be RAS to newer versions of ITK and LPS to older ones.
    """
    if path.suffix in TRANSFORM_ENDINGS:
        transform = itk_transform(field)

        def write(name: str) -> bool:
            if path.suffix == ".h5":
                # Try for room first: after a failed write, HDF5 crashes the process as it exits.
                Path(name).write_bytes(bytes(8 * field.displacement.size + _HDF5_HEADER_BYTES))
            sitk.WriteTransform(transform, name)
            found, expected = (
                each.GetFixedParameters() + each.GetParameters() for each in (sitk.ReadTransform(name), transform)
            )
            return len(found) == len(expected) and np.allclose(found, expected)

        _write_with_itk(path, write)
    else:
        write_image(path, field.to_itk().lazy())


def itk_transform(field: DisplacementField) -> sitk.DisplacementFieldTransform:
    return sitk.DisplacementFieldTransform(sitk.Cast(field.to_itk().image(), sitk.sitkVectorFloat64))


def _write_with_itk(path: Path, write: Callable[[str], bool]) -> None:
    """Write under a name that ITK can open.

    `write` says whether the file reads back, as some of ITK's writers are silent when the disk is full.
    """
    if not str(path.absolute()).isascii():  # which ITK cannot open on Windows
        with ascii_folder() as folder:
            plain = folder / path.name.encode("ascii", "replace").decode().replace("?", "_")
            _write_with_itk(plain, write)
            shutil.copyfile(plain, path)
        return
    with suppress(RuntimeError, InputError):
        if write(str(path)):
            return
    raise OSError(f"{path.name} could not be written in full. Check that the disk has room.")
