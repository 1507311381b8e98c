"""Writes NRRD a slab at a time, computing and compressing on every core. ITK needs the whole image, and uses one."""

import itertools
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from isal import isal_zlib

from ...geometry.grid import to_xyz
from ...geometry.volume import LazyVolume
from ...runtime import parallel
from .nrrd_checksum import first_lines

_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
_LAST_DEFLATE_BLOCK = b"\x03\x00"
_SLABS_PER_THREAD = 8


def write_nrrd(
    path: Path, image: LazyVolume, *, fields: Mapping[str, str] | None = None, component_kind: str = "vector"
) -> None:
    header = _header(image, fields or {}, component_kind).encode("utf-8", "surrogateescape")
    with open(path, "wb") as file:
        checksum = 0
        file.write(first_lines(checksum))
        for piece in itertools.chain([header], _compress_voxels(image)):
            file.write(piece)
            checksum = isal_zlib.crc32(piece, checksum)
        file.seek(0)
        file.write(first_lines(checksum))


def _compress_voxels(image: LazyVolume) -> Iterator[bytes]:
    """Yield the voxels as gzip.

    Slabs deflated apart and ended on a byte boundary join up into one gzip member, which every reader takes.
    """
    dtype = np.dtype(image.dtype).newbyteorder("<")

    def encode(slab: slice) -> tuple[tuple[bytes, bytes], int, int]:
        raw = np.ascontiguousarray(image.slab(slab), dtype).reshape(-1).view(np.uint8).data
        deflater = isal_zlib.compressobj(1, isal_zlib.DEFLATED, -isal_zlib.MAX_WBITS)
        return (deflater.compress(raw), deflater.flush(isal_zlib.Z_SYNC_FLUSH)), isal_zlib.crc32(raw), len(raw)

    yield _GZIP_HEADER
    checksum = length = 0
    slabs, at_once = image.grid.slabs(), _SLABS_PER_THREAD * parallel.thread_count()
    for first in range(0, len(slabs), at_once):
        for pieces, slab_checksum, slab_length in parallel.each(encode, slabs[first : first + at_once]):
            yield from pieces
            checksum, length = isal_zlib.crc32_combine(checksum, slab_checksum, slab_length), length + slab_length
    yield _LAST_DEFLATE_BLOCK + struct.pack("<II", checksum, length % 2**32)


def _header(image: LazyVolume, fields: Mapping[str, str], component_kind: str) -> str:
    dtype, grid = np.dtype(image.dtype), image.grid
    sizes, kinds = [str(count) for count in grid.shape[::-1]], ["domain"] * 3
    directions = [_vector(step) for step in grid.steps.T[::-1]]
    if image.components > 1:
        sizes, kinds, directions = [str(image.components), *sizes], [component_kind, *kinds], ["none", *directions]
    lines = [
        "type: " + {"float32": "float", "float64": "double"}.get(dtype.name, dtype.name),
        f"dimension: {len(sizes)}",
        "space: left-posterior-superior",
        "sizes: " + " ".join(sizes),
        "space directions: " + " ".join(directions),
        "kinds: " + " ".join(kinds),
        "endian: little",
        "encoding: gzip",
        "space origin: " + _vector(grid.origin),
        *(f"{_escape(key)}:={_escape(value)}" for key, value in fields.items()),
    ]
    return "\n".join(lines) + "\n\n"


def _vector(values: np.ndarray) -> str:
    return "(" + ",".join(repr(float(value) + 0.0) for value in to_xyz(values)) + ")"


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace("\r", " ").replace("\n", "\\n")
