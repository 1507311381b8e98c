"""NRRD and MetaImage through ITK, after checking that the file is whole, which ITK does not always notice."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import SimpleITK as sitk
from isal import isal_zlib
from isal.igzip_lib import IsalError

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.volume import array_of
from ...runtime.notices import warn
from ...runtime.privacy import quoted
from ..itk_paths import alias, ascii_folder
from ..source_image import (
    SourceImage,
    capitalised,
    check_real,
    check_size,
    damaged,
    note_dropped_axes,
    note_surplus,
    truncated,
)

START_BYTES = 4096  # enough to tell the format
_MAX_HEADER_BYTES = 2**23
_CHUNK_BYTES = 2**22
_MOST_AXES = 5
_SEGMENT_TAG = re.compile(r"Segment[0-9]{1,9}_(Name|LabelValue|Layer|Tags|ID|Color)")
_PATIENT_ID = "0010|0020"  # ITK keeps DICOM's tags under such keys, also in NRRD and MetaImage files
_METAIMAGE_GEOMETRY = re.compile(
    rb"^ *(ElementSpacing|Offset|Origin|Position|TransformMatrix|Orientation|Rotation) *=(.*)", re.MULTILINE
)
_NUMBER = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ZLIB_OR_GZIP = 32 + isal_zlib.MAX_WBITS


@dataclass(frozen=True)
class Format:
    """A format with a text header. Each pattern finds one of the header's lines."""

    name: str
    image_io: str
    extension: str
    signature: bytes
    header_end: bytes
    dimension: bytes
    size: bytes
    spacing: bytes
    data_file: bytes
    compressed: bytes
    other_encoding: bytes
    skipped_bytes: bytes


NRRD = Format(
    name="NRRD",
    image_io="NrrdImageIO",
    extension=".nrrd",
    signature=rb"\ANRRD000",
    header_end=rb"\n\r?\n",
    dimension=rb"^dimension: *(\S*)",
    size=rb"^sizes: ([\d ]+)",
    spacing=rb"^(space ?directions|spacings):",
    data_file=rb"^data ?file: *([^\r\n]+)",
    compressed=rb"^encoding: *gz",
    other_encoding=rb"^encoding: *(?!raw|gz| )|^line ?skip: *[1-9]",
    skipped_bytes=rb"^byte ?skip: *(-?\d{1,18})",
)
METAIMAGE = Format(
    name="MetaImage",
    image_io="MetaImageIO",
    extension=".mha",
    signature=rb"^ *NDims\s*=",
    header_end=rb"^ *ElementDataFile[^\n]*\n",
    dimension=rb"^ *NDims\s*=\s*(\S*)",
    size=rb"^ *DimSize\s*=([\d \t]+)",
    spacing=rb"^ *Element(Spacing|Size)\s*=",
    data_file=rb"^ *ElementDataFile *= *(?! |local\s*$)([^\r\n]+)",
    compressed=rb"^ *CompressedData *= *[t1]",
    other_encoding=rb"^ *BinaryData *= *[f0]",
    skipped_bytes=rb"^ *HeaderSize *= *(-?\d{1,18})",
)


def find_format(start: bytes) -> Format | None:
    return next((format for format in (NRRD, METAIMAGE) if find(format.signature, start)), None)


class OpenedFile(NamedTuple):
    header: bytes
    data_file: Path | None
    reader: sitk.ImageFileReader
    """It has read the header, and no voxel."""


@contextmanager
def open_file(path: Path, format: Format, described: str) -> Iterator[OpenedFile]:
    header = _read_header(path, format, described)
    if not find(format.spacing, header):
        warn("geometry_assumed", f"{capitalised(described)} states no voxel size; 1 mm was assumed.")
    data_file = _data_file(path, header, format, described)
    reader = sitk.ImageFileReader()
    reader.SetImageIO(format.image_io)
    try:
        with _readable_name(path, header, format, data_file) as name:
            reader.SetFileName(name)
            reader.ReadImageInformation()
            check_size((*reader.GetSize(), reader.GetNumberOfComponents()), described)
            yield OpenedFile(header, data_file, reader)
    except RuntimeError as error:
        if "allocate" in str(error):
            raise MemoryError from None
        raise damaged(described, f"it is not valid {format.name}, or its voxel size or axes are zero") from None
    except IsalError:  # type: ignore[misc]  # its stub calls it an instance
        raise damaged(described, "its compressed data fail their check") from None


def read_itk_file(path: Path, format: Format, described: str) -> SourceImage:
    with open_file(path, format, described) as (header, data_file, reader):
        if data_file and not find(format.other_encoding, header):
            offset = len(header) if data_file == path else 0
            expected = voxel_bytes(reader)
            if find(format.compressed, header):
                found = sum(map(len, inflate(data_file, offset, expected, described)))
            else:
                found = data_file.stat().st_size - offset
            if found < expected:
                raise truncated(described)
            skipped = int(line[1]) if (line := find(format.skipped_bytes, header)) else 0
            if skipped >= 0:  # -1 says that the voxels come last, after anything
                note_surplus(found - skipped, expected, described)
        image = reader.Execute()
    return from_image(image, described)


def from_image(image: sitk.Image, described: str) -> SourceImage:
    """Make a view of an image, with its components or its fourth axis as layers."""
    size = image.GetSize()
    check_size(size, described)
    if "label" in image.GetPixelIDTypeAsString():
        image = sitk.LabelMapToLabel(image)
    voxels = array_of(image)
    check_real(voxels.dtype, described)
    voxels = voxels.reshape(math.prod(size[3:]), *size[2::-1], -1)
    voxels = np.moveaxis(voxels, 0, -1).reshape(*size[2::-1], -1)
    note_dropped_axes(size, described)
    tags = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys() if _SEGMENT_TAG.fullmatch(key)}
    patient_id = image.GetMetaData(_PATIENT_ID).strip().casefold() if image.HasMetaDataKey(_PATIENT_ID) else ""
    return SourceImage(voxels, spatial_grid(image), tags, patient_id=patient_id)


def spatial_grid(image: sitk.Image | sitk.ImageFileReader) -> Grid:
    """Return the grid of the first three axes."""
    direction = np.reshape(image.GetDirection(), (image.GetDimension(), -1))[:3, :3]
    return Grid.from_itk(image.GetSize()[:3], image.GetSpacing()[:3], image.GetOrigin()[:3], direction)


def data_files(path: Path) -> list[Path]:
    """List the data file that a detached header names, if both are there."""
    with suppress(OSError, InputError), path.open("rb") as file:
        header = file.read(_MAX_HEADER_BYTES)
        if (format := find_format(header)) and (data_file := _data_file(path, header, format, "")):
            return [data_file]
    return []


def _read_header(path: Path, format: Format, described: str) -> bytes:
    """Read and check a header.

    ITK crashes on a wrong number of axes, and makes what it can of a MetaImage's garbled numbers.
    """
    with path.open("rb") as file:
        header = file.read(_MAX_HEADER_BYTES)
    if end := find(format.header_end, header):
        header = header[: end.end()]
    dimension, size = find(format.dimension, header), find(format.size, header)
    if not (dimension and size and (end or find(format.data_file, header))):
        raise damaged(described, f"its {format.name} header is truncated or incomplete")
    counts = [int(count[:18]) for count in size[1].split()]
    if dimension[1] != b"%d" % len(counts) or len(counts) > _MOST_AXES:
        raise damaged(described, "the number of axes in its header is wrong")
    check_size(counts, described)
    for key, text in _METAIMAGE_GEOMETRY.findall(header) if format is METAIMAGE else ():
        expected = len(counts) ** (2 if key in (b"TransformMatrix", b"Orientation", b"Rotation") else 1)
        if len(text.split()) != expected or not all(map(_NUMBER.fullmatch, text.split())):
            raise damaged(described, f"its {key.decode()} is not {expected} numbers with decimal points")
    return header


def find(pattern: bytes, header: bytes) -> re.Match[bytes] | None:
    return re.search(pattern, header, re.MULTILINE | re.IGNORECASE)


def _data_file(path: Path, header: bytes, format: Format, described: str) -> Path | None:
    """Find the file that holds the voxels. Return None if they are spread over many."""
    line = find(format.data_file, header)
    if not line:
        return path
    name = line[1].strip().decode(errors="replace")
    if re.match(r"LIST\b|.*%\d*d\S* +\d", name):
        return None
    if not (path.parent / name).is_file():
        raise InputError(f"{capitalised(described)} is only a header, and its data file {quoted(name)} is missing.")
    return path.parent / name


@contextmanager
def _readable_name(path: Path, header: bytes, format: Format, data_file: Path | None) -> Iterator[str]:
    """Yield a name for the image that is ASCII, as is its data file's, and has an extension that ITK knows."""
    plain = f"{path.absolute()}{data_file}".isascii() and path.suffix in (format.extension, ".nhdr", ".mhd")
    if plain or data_file is None:
        yield str(path)
        return
    with ascii_folder() as folder:
        name = folder / f"image{format.extension}"
        if line := find(format.data_file, header):
            alias(data_file, folder / "voxels.raw")
            name.write_bytes(header[: line.start(1)] + b"voxels.raw" + header[line.end(1) :])
        else:
            alias(path, name)
        yield str(name)


def voxel_bytes(reader: sitk.ImageFileReader) -> int:
    component_bytes = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
    return math.prod(reader.GetSize()) * reader.GetNumberOfComponents() * component_bytes


def inflate(path: Path, offset: int, expected: int, described: str) -> Iterator[bytes]:
    """Yield the content of compressed streams, piece by piece, until there is enough and no more streams follow."""
    total, pending = 0, b""
    with path.open("rb") as file:
        file.seek(offset)
        while total < expected or (pending := pending + file.read(2)).startswith(b"\x1f\x8b"):
            stream = isal_zlib.decompressobj(_ZLIB_OR_GZIP)
            while not stream.eof:
                pending = pending or file.read(_CHUNK_BYTES // 16)
                piece = stream.decompress(pending, _CHUNK_BYTES)
                if not (pending or piece or stream.eof):
                    raise truncated(described)
                total += len(piece)
                yield piece
                pending = stream.unused_data if stream.eof else stream.unconsumed_tail
