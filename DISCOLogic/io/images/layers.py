"""Reads a 4-D image or a Slicer sequence one layer at a time, so that the other layers take no memory."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import SimpleITK as sitk

from ...geometry.volume import array_of
from ...runtime.notices import collected
from ..source_image import NotCtError, Opener, SourceImage, capitalised, check_real, check_size, note_surplus, truncated
from . import itk_files
from .itk_files import Format, OpenedFile, find
from .nifti import nifti_size, read_nifti

_CHUNK_BYTES = 2**22
_BIG_ENDIAN = rb"^endian: *big|^ *(BinaryData|Element)ByteOrderMSB *= *[t1]"
_SPATIAL_KINDS = (b"domain", b"space", b"time")  # as ITK counts them


class Layer(NamedTuple):
    opener: Opener
    index_value: str = ""
    """What a Slicer sequence calls it, with its unit. It is free text."""


def layers_of(source: Path | sitk.Image, described: str) -> list[Layer] | None:
    """List an image's layers from its header alone. Return None unless it is NIfTI, NRRD or MetaImage."""
    if isinstance(source, sitk.Image):
        return [Layer(partial(_of_image, source, layer)) for layer in range(_count(source))]
    with source.open("rb") as file:
        format = itk_files.find_format(file.read(itk_files.START_BYTES))
    if format:
        with collected(hold=True), itk_files.open_file(source, format, described) as (header, _, reader):
            values = _index_values(header, _count(reader))
        return [Layer(partial(_of_itk_file, source, format, layer), value) for layer, value in enumerate(values)]
    if (size := nifti_size(source, described)) is None:
        return None
    for part in (size[:3], [1, 1, math.prod(size[3:])]):
        check_size(part, described)
    return [Layer(partial(_of_nifti, source, layer)) for layer in range(math.prod(size[3:]))]


def _count(image: sitk.Image | sitk.ImageFileReader) -> int:
    components = (
        image.GetNumberOfComponentsPerPixel() if isinstance(image, sitk.Image) else image.GetNumberOfComponents()
    )
    return int(math.prod(image.GetSize()[3:]) * components)


def _index_values(header: bytes, count: int) -> list[str]:
    """Read what a sequence calls its frames.

    Slicer writes them URL-encoded between blanks, for axis 0 in older versions and for axis 3 in newer ones.
    """
    line = find(rb"^axis [03] index values:=([^\r\n]*)", header)
    values = line[1].decode(errors="replace").split() if line else []
    unit = "%" if find(rb'^units:.*"%"', header) else ""
    return [unquote(value) + unit for value in values] if len(values) == count else [""] * count


def _of_image(image: sitk.Image, layer: int, described: str) -> SourceImage:
    volume = itk_files.from_image(image, described)
    return replace(volume, values=volume.values[..., layer : layer + 1])


def _of_nifti(path: Path, layer: int, described: str) -> SourceImage:
    if volume := read_nifti(path, described, layer):
        return volume
    raise NotCtError(f"{capitalised(described)} is no longer a NIfTI file. Leave it as it is during the run.")


def _of_itk_file(path: Path, format: Format, layer: int, described: str) -> SourceImage:
    with itk_files.open_file(path, format, described) as file:
        if (step := _layer_step(file, format)) and file.data_file:
            return _stream_layer(file, file.data_file, path, format, layer, step, described)
    with collected(hold=True):
        whole = itk_files.read_itk_file(path, format, described)
    return replace(whole, values=whole.values[..., layer : layer + 1].copy())


def _layer_step(file: OpenedFile, format: Format) -> int | None:
    """Count the values from a voxel to the next one of its layer. Return None for a layout that is left to ITK."""
    if find(format.other_encoding, file.header) or find(format.skipped_bytes, file.header):
        return None
    components = file.reader.GetNumberOfComponents()
    if components == 1 or file.reader.GetDimension() > 3:
        return 1 if components == 1 else None
    if format is itk_files.METAIMAGE:
        return int(components)
    kinds = line[1].lower().split() if (line := find(rb"^kinds:([^\r\n]*)", file.header)) else []
    list_axes = tuple(axis for axis, kind in enumerate(kinds) if kind not in _SPATIAL_KINDS)
    return components if list_axes == (0,) else 1 if list_axes == (3,) else None


def _stream_layer(
    file: OpenedFile, data_file: Path, path: Path, format: Format, layer: int, step: int, described: str
) -> SourceImage:
    grid, expected = itk_files.spatial_grid(file.reader), itk_files.voxel_bytes(file.reader)
    native = array_of(sitk.Image([1, 1], file.reader.GetPixelID())).dtype
    check_real(native, described)
    stored = native.newbyteorder(">" if find(_BIG_ENDIAN, file.header) else "<")
    voxels, offset = np.empty(math.prod(grid.shape), native), len(file.header) if data_file == path else 0
    first = layer * voxels.size if step == 1 else layer
    if find(format.compressed, file.header):
        passed, pieces = 0, itk_files.inflate(data_file, offset, expected, described)
    else:
        passed, pieces = first, _read_chunks(data_file, offset + first * stored.itemsize)
    filled, rest = 0, b""
    for piece in pieces:
        content = rest + piece
        values = np.frombuffer(content, stored, len(content) // stored.itemsize)
        wanted = values[max(first + filled * step - passed, 0) :: step][: voxels.size - filled]
        voxels[filled : filled + wanted.size] = wanted
        filled, passed, rest = filled + wanted.size, passed + values.size, content[values.nbytes :]
        if filled == voxels.size and layer < _count(file.reader) - 1:  # the last layer goes on to the checksum
            break
    else:
        if filled < voxels.size:
            raise truncated(described)
        note_surplus(passed * stored.itemsize, expected, described)
    return SourceImage(voxels.reshape(*grid.shape, 1), grid)


def _read_chunks(path: Path, offset: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(offset)
        yield from iter(partial(file.read, _CHUNK_BYTES), b"")
