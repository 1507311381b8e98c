"""NIfTI-1 and NIfTI-2, placed as ITK and Slicer place them.

nibabel decodes the header. ITK's own reader will not do: it turns NaN into 0, which is water, accepts truncated
files, refuses skewed axes, and takes the voxels of `a.nii` when asked for `a.nii.gz`.
"""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from isal import igzip
from isal.igzip_lib import IsalError
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header
from nibabel.spatialimages import HeaderDataError

from ...errors import InputError
from ...geometry.grid import Grid
from ...runtime.notices import warn
from ...runtime.privacy import quoted
from ..source_image import (
    NotCtError,
    SourceImage,
    capitalised,
    check_size,
    damaged,
    dimensions,
    note_dropped_axes,
    note_surplus,
    truncated,
)

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0])
_MILLIMETRES_PER_UNIT = {1: 1000.0, 3: 0.001}
_SCANNER_ANATOMY = 1
_CHUNK_BYTES = 2**22
_DEFLATE_BEST_RATIO = 1040
_LABEL_ENTRY = re.compile(rb'<Label Key="(\d{1,9})"[^>]*>(?:<!\[CDATA\[)?([^<\]]*)')


def read_nifti(path: Path, described: str, layer: int | None = None) -> SourceImage | None:
    """Read all layers, or only one. Return None if the file is not NIfTI."""
    with _explaining_errors(described):
        header, start = _read_header(path)
        if header is None:
            return None
        size = _size(header)
        check_size(size if layer is None else size[:3], described)
        with np.errstate(all="ignore"):
            origin, spacing, direction = _geometry(header, described)
            voxels = _read_voxels(_voxel_file(path, header, described), header, size, layer, described)
    note_dropped_axes(size, described)
    grid = Grid.from_itk(size[:3], spacing, origin, direction)
    return SourceImage(voxels, grid, _label_names(start[: int(header["vox_offset"])]))


def nifti_size(path: Path, described: str) -> list[int] | None:
    """Read the size from the header alone. Return None if the file is not NIfTI."""
    with _explaining_errors(described):
        header = _read_header(path)[0]
        return None if header is None else _size(header)


def _read_header(path: Path) -> tuple[Nifti1Header | None, bytes]:
    """Read the header, if there is one, and the start of the file."""
    with _open_unzipped(path) as file:
        start = file.read(_CHUNK_BYTES)
    is_second = start[4:8] in (b"n+2\0", b"ni2\0")
    if not is_second and start[344:348] not in (b"n+1\0", b"ni1\0"):
        return None, start
    version = Nifti2Header if is_second else Nifti1Header
    if len(start) < version.sizeof_hdr:
        raise EOFError
    return version(start[: version.sizeof_hdr], check=False), start


def _size(header: Nifti1Header) -> list[int]:
    return [int(count) for count in header["dim"][1 : 1 + np.clip(header["dim"][0], 0, 7)]]


def _has_voxels(header: Nifti1Header) -> bool:
    """Tell whether the voxels follow in the header's own file."""
    return bool(header["magic"] == header.single_magic)


@contextmanager
def _explaining_errors(described: str) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise truncated(described) from None
    except (IsalError, igzip.BadGzipFile):  # type: ignore[misc]  # the stub calls IsalError an instance
        raise damaged(described, "its compressed data fail their check") from None
    except InputError:
        raise
    except (ValueError, OverflowError, KeyError, HeaderDataError):
        raise damaged(described, "its NIfTI header is not valid") from None


def _open_unzipped(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return igzip.IGzipFile(path) if zipped else path.open("rb")


def _voxel_file(path: Path, header: Nifti1Header, described: str) -> Path:
    if _has_voxels(header):
        return path
    stem = re.sub(r"\.hdr(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    for extension in (".img", ".img.gz", ".IMG"):
        if path.with_name(stem + extension).is_file():
            return path.with_name(stem + extension)
    raise InputError(f"{capitalised(described)} is only a header. Put {quoted(f'{stem}.img')} beside it.")


def _read_voxels(path: Path, header: Nifti1Header, size: list[int], layer: int | None, described: str) -> np.ndarray:
    dtype = header.get_data_dtype()
    if dtype.kind not in "iuf" or dtype.itemsize > 8:
        raise NotCtError(f"{capitalised(described)} holds colours or complex numbers. Give one number per voxel.")
    offset = header.get_data_offset()
    if _has_voxels(header):
        offset = max(offset, header.single_vox_offset)
    voxels = _stream_voxels(path, offset, dtype, size, layer, described)
    if not dtype.isnative:
        voxels = voxels.byteswap(inplace=True).view(dtype.newbyteorder())
    return _rescale(np.moveaxis(voxels, 0, -1), float(header["scl_slope"]), float(header["scl_inter"]))


def _stream_voxels(
    path: Path, offset: int, dtype: np.dtype, size: list[int], layer: int | None, described: str
) -> np.ndarray:
    with _open_unzipped(path) as file:
        capacity = path.stat().st_size * (_DEFLATE_BEST_RATIO if isinstance(file, igzip.IGzipFile) else 1)
        if offset + math.prod(size) * dtype.itemsize > capacity:
            raise truncated(described)
        layers = math.prod(size[3:])
        voxels = np.empty((layers if layer is None else 1, *size[2::-1]), dtype)
        content = voxels.reshape(-1).view(np.uint8)
        file.seek(offset + (layer or 0) * len(content))
        for start in range(0, len(content), _CHUNK_BYTES):
            chunk = content[start : start + _CHUNK_BYTES]
            if file.readinto(chunk.data) < len(chunk):
                raise truncated(described)
        if layer in (None, layers - 1):
            surplus = sum(map(len, iter(lambda: file.read(_CHUNK_BYTES), b"")))  # gzip's checksum comes last
            expected = math.prod(size) * dtype.itemsize
            note_surplus(expected + surplus, expected, described)
    return voxels


def _rescale(voxels: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    intercept = intercept if math.isfinite(intercept) else 0.0
    if slope == 0 or not math.isfinite(slope) or (slope, intercept) == (1, 0):
        return voxels
    whole = voxels.dtype.kind != "f" and slope.is_integer() and intercept.is_integer()
    fits = whole and all(abs(float(end) * slope + intercept) < 2**15 for end in (voxels.min(), voxels.max()))
    scaled = np.empty(voxels.shape, np.int16 if fits else np.float32)
    for plane, stored in zip(scaled, voxels, strict=True):
        plane[...] = stored * slope + intercept
    return scaled


def _geometry(header: Nifti1Header, described: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the origin, spacing and direction in LPS mm."""
    unit = _MILLIMETRES_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
    spacing = np.abs(header["pixdim"][1:4]).astype(float)
    affine = _choose_affine(header, spacing, described)
    if affine is None:
        warn("geometry_assumed", f"{capitalised(described)} states no orientation; its axes were taken as LPS.")
        return np.zeros(3), spacing * unit, np.eye(3)
    lengths = np.linalg.norm(affine[:, :3], axis=0)
    if not np.allclose(lengths, spacing, rtol=1e-3):
        warn(
            "geometry_ambiguous",
            f"{capitalised(described)} states two voxel sizes; its sform's {dimensions(lengths.round(3))} was used.",
        )
        spacing = lengths
    return _RAS_TO_LPS @ affine[:, 3] * unit, spacing * unit, _RAS_TO_LPS @ affine[:, :3] / lengths


def _choose_affine(header: Nifti1Header, spacing: np.ndarray, described: str) -> np.ndarray | None:
    """Choose the sform or the qform by ITK's rule, but keep a sheared sform: no qform can state gantry tilt."""
    sform = header.get_sform()[:3] if header["sform_code"] > 0 else None
    if header["qform_code"] <= 0:
        return sform
    header["pixdim"][:4] = -1 if header["pixdim"][0] < 0 else 1, *spacing  # nibabel refuses other signs, unlike ITK
    try:
        qform = header.get_qform()[:3]
    except ValueError:
        if sform is None:
            raise
        return sform
    if sform is None or not np.isfinite(sform).all() or np.linalg.det(sform[:, :3]) == 0:
        return qform
    axes = sform[:, :3] / np.linalg.norm(sform[:, :3], axis=0)
    agree = np.allclose(sform[:, :3], qform[:, :3], atol=0.005 * spacing) and np.allclose(sform, qform, atol=0.1)
    if agree or not np.allclose(axes.T @ axes, np.eye(3), atol=1e-4):
        return sform
    chosen = "sform" if header["sform_code"] == _SCANNER_ANATOMY else "qform"
    warn("geometry_ambiguous", f"The sform and the qform of {described} disagree; the {chosen} was used, as in ITK.")
    return sform if chosen == "sform" else qform


def _label_names(extensions: bytes) -> dict[str, str]:
    """Read the label table that TotalSegmentator and Connectome Workbench embed, as a Slicer segmentation's tags."""
    tags = {}
    entries = [(value, name) for value, name in _LABEL_ENTRY.findall(extensions) if int(value)]
    for position, (value, name) in enumerate(entries):
        tags[f"Segment{position}_LabelValue"] = value.decode()
        tags[f"Segment{position}_Name"] = name.decode(errors="replace")
    return tags
