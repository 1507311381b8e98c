"""Decodes the pixels of a DICOM file. pydicom does that wherever it can, and ITK brings the codecs that it lacks."""

import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pydicom
import SimpleITK as sitk
from pydicom import uid

from ...errors import InputError
from ...runtime.privacy import quoted
from ..itk_paths import ascii_folder
from ..source_image import capitalised

_PLAIN_SYNTAXES = (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian)
_DEFLATED_FRAMES = "1.2.840.10008.1.2.8.1"


def decode(path: Path, described: str, overlong: list[Path]) -> tuple[np.ndarray, float | None]:
    """Return a file's stored values as (frame, row, column), and the value that marks padding.

    The file is added to `overlong` if it has more pixels than its header states.
    """
    dataset = pydicom.dcmread(path, force=True)
    meta, frames = dataset.file_meta, int(dataset.get("NumberOfFrames") or 1)
    if "TransferSyntaxUID" not in meta:
        meta.TransferSyntaxUID = _PLAIN_SYNTAXES[not dataset.original_encoding[0]]
    if meta.TransferSyntaxUID == _DEFLATED_FRAMES:
        _inflate(dataset, frames)
    if "PixelData" in dataset and dataset["PixelData"].is_undefined_length:
        stored = _decompress(dataset, path, described)
    else:
        if dataset.BitsAllocated == 1:
            _close_up_frames(dataset, frames)
        stored = dataset.pixel_array
        if 8 * len(dataset.get("PixelData", b"")) >= _most_bits(dataset, frames):
            overlong.append(path)
    return stored.reshape(-1, dataset.Rows, dataset.Columns), _padding(dataset, stored.dtype)


def decode_frames(
    path: Path, frames: list[int], count: int, described: str, overlong: list[Path]
) -> tuple[list[np.ndarray], float | None]:
    """Decode some of a file's `count` frames, as `decode` does. Of an uncompressed file, no others are read."""
    if len(frames) < count:
        header = pydicom.dcmread(path, stop_before_pixels=True, force=True)
        if header.preamble and header.file_meta.get("TransferSyntaxUID") in _PLAIN_SYNTAXES:
            some = list(pydicom.pixels.iter_pixels(path, indices=frames))
            return some, _padding(header, some[0].dtype)
    stored, padding = decode(path, described, overlong)
    return [stored[frame] for frame in frames], padding


def _most_bits(dataset: pydicom.Dataset, frames: int) -> int:
    """Compute the length at which pixel data are too long.

    The data end on an even byte, and some writers add part of a row.
    """
    row = dataset.Columns * dataset.BitsAllocated
    return frames * dataset.Rows * row + max(row, 16)


def _inflate(dataset: pydicom.Dataset, frames: int) -> None:
    """Undo Deflated Image Frame Compression, which pydicom 3.0 does not know."""
    size = -(-dataset.Rows * dataset.Columns * dataset.BitsAllocated // 8)
    deflated = pydicom.encaps.generate_frames(dataset.PixelData, number_of_frames=frames)
    data = b"".join(zlib.decompressobj(-zlib.MAX_WBITS).decompress(frame, size) for frame in deflated)
    if dataset.BitsAllocated == 1:
        data = _pack_frames(data, frames, size, dataset.Rows * dataset.Columns)
    dataset.add_new("PixelData", "OW", data)
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian


def _close_up_frames(dataset: pydicom.Dataset, frames: int) -> None:
    """Close the gaps between frames of one bit a pixel, which older writers began each on a new byte."""
    bits, data = dataset.Rows * dataset.Columns, dataset.PixelData
    stride = len(data) // frames
    if 8 * len(data) - frames * bits >= 16 and 0 < 8 * stride - bits < 16:
        dataset.PixelData = _pack_frames(data, frames, stride, bits)


def _pack_frames(data: bytes, frames: int, stride: int, bits: int) -> bytes:
    """Pack frames of so many `bits`, which begin `stride` bytes apart, with nothing between them."""
    apart = np.frombuffer(data, np.uint8, frames * stride).reshape(frames, stride)
    return np.packbits(np.unpackbits(apart, axis=1, count=bits, bitorder="little"), bitorder="little").tobytes()


def _decompress(dataset: pydicom.Dataset, path: Path, described: str) -> np.ndarray:
    syntax = dataset.file_meta.TransferSyntaxUID
    for decoder in (pydicom.pixels.pixel_array, _decode_with_itk):
        with suppress(RuntimeError, ValueError):
            return decoder(dataset)
    raise InputError(
        f"{capitalised(described)} cannot be decoded: the pixels of {quoted(path.name)} are damaged, or their "
        f"compression ({syntax.name}) is not supported. Export it uncompressed."
    )


def _padding(dataset: pydicom.Dataset, stored: np.dtype) -> int | None:
    padding = dataset.get("PixelPaddingValue")
    if not isinstance(padding, int):
        return None
    return padding - 2**16 if stored.kind == "i" and padding >= 2**15 else padding


def _decode_with_itk(dataset: pydicom.Dataset) -> np.ndarray:
    """Decode with ITK's codecs. ITK sees the pixels alone, so it can rescale or quote nothing."""
    if dataset.BitsAllocated == 1 or dataset.file_meta.TransferSyntaxUID not in uid.AllTransferSyntaxes:
        raise NotImplementedError
    bare = pydicom.Dataset()
    bare.file_meta = pydicom.dataset.FileMetaDataset()
    bare.file_meta.TransferSyntaxUID = dataset.file_meta.TransferSyntaxUID
    bare.SOPClassUID = uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    bare.SOPInstanceUID = uid.generate_uid()
    bare.update(dataset[0x00280002:0x00280012])  # samples, frames, rows, columns
    bare.update(dataset[0x00280100:0x00280104])  # bits and sign
    bare.PhotometricInterpretation = "MONOCHROME2"
    bare["PixelData"] = dataset["PixelData"]
    with ascii_folder() as folder:
        bare.save_as(folder / "pixels.dcm", enforce_file_format=True)
        return sitk.GetArrayFromImage(sitk.ReadImage(str(folder / "pixels.dcm"), imageIO="GDCMImageIO"))
