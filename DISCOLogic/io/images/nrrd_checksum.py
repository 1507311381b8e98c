"""Checks a stored NRRD file, as ITK stops short of gzip's checksum. Standard library only, for Slicer's sake.

Our files have a CRC-32 of all that follows it in their second line. It is a comment, which a program that saves the
image anew drops.
"""

import re
import zlib
from pathlib import Path
from typing import BinaryIO

_FIRST_LINES = re.compile(rb"NRRD000\d\n# crc32 ([0-9a-f]{8})\n")
_CHUNK_BYTES = 2**20
_GZIP = 16 + zlib.MAX_WBITS


def first_lines(checksum: int) -> bytes:
    return b"NRRD0004\n# crc32 %08x\n" % checksum


def is_intact(path: Path) -> bool:
    """Check a file by its own checksum, or else by that of its compression. One with neither passes."""
    with path.open("rb") as file:
        if stated := _FIRST_LINES.fullmatch(file.read(len(first_lines(0)))):
            checksum = 0
            while chunk := file.read(_CHUNK_BYTES):
                checksum = zlib.crc32(chunk, checksum)
            return checksum == int(stated[1], 16)
        file.seek(0)
        is_compressed = False
        while line := file.readline(_CHUNK_BYTES).strip():
            is_compressed |= line.startswith(b"encoding: gz")
        return not is_compressed or _inflates(file)


def _inflates(file: BinaryIO) -> bool:
    stream = zlib.decompressobj(_GZIP)
    try:
        while not stream.eof:
            pending = stream.unconsumed_tail or file.read(_CHUNK_BYTES)
            if not (stream.decompress(pending, _CHUNK_BYTES) or pending):
                break
    except zlib.error:
        return False
    return stream.eof
