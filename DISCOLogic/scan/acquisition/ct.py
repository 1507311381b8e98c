"""Reads any format as a CT volume, and refuses what is none. The command line, Python and Slicer all come here."""

from dataclasses import dataclass, field, replace

import numpy as np
from isal import isal_zlib

from ...errors import InputError
from ...geometry.grid import to_xyz
from ...geometry.volume import Volume
from ...io.images.axes import SLIGHT_SKEW, skew_of, tidy_axes
from ...io.images.sources import open_volume, single_layer, within_memory
from ...io.source_image import (
    ImageSource,
    NotCtError,
    Opener,
    SourceImage,
    capitalised,
    check_size,
    describe,
    dimensions,
)
from ...norms import PADDING_HU
from ...runtime.notices import warn
from ...transform.warp import warp
from .hounsfield import to_hounsfield

MIN_SLICES = 4
MIN_EXTENT_MM, MAX_EXTENT_MM = 10, 2500
_NOT_CT = ("MR", "PT", "NM", "US", "RTDOSE")


@dataclass(frozen=True, eq=False)
class CtVolume(Volume):
    is_offset_known: bool = True
    """False if its stored values may as well be Hounsfield units + 1000 as + 1024."""
    patient_id: str = field(default="", repr=False)
    """It is only compared with the other scan's, and never stored."""


def read_ct(source: ImageSource, *, name: str, series: str | None = None, opener: Opener | None = None) -> CtVolume:
    """Read a scan as a new int16 volume in Hounsfield units, with orthonormal axes.

    It keeps the scan's own grid unless that is sheared or uneven. `name` is for messages, such as "fixed scan";
    `series` chooses among the series of a DICOM folder. Each repair is announced as a notice. An `opener` reads a
    part of the source in place of the whole.
    """
    described = describe(source, name)
    with within_memory(described):
        volume = single_layer(open_volume(source, described, series, opener), described)
        volume = tidy_axes(volume, described)
        if volume.modality in _NOT_CT:
            raise NotCtError(f"{capitalised(described)} is not CT: its modality is {volume.modality}. Give a chest CT.")
        _check_extent(volume, described)
        scan, is_offset_known = to_hounsfield(volume, described)
        patient_id = volume.patient_id
        del volume
        scan = _remove_shear(scan, described)
        return CtVolume(scan.values, scan.grid, is_offset_known, patient_id)


def voxel_checksum(scan: Volume) -> str:
    """Compute what tells a scan from every other, whatever its format, the order of its axes and its padding.

    Results store it.
    """
    checksum = 0
    for plane in scan.reoriented().values:
        checksum = isal_zlib.crc32(plane.clip(-1000, 3000).astype("<i2", "C", copy=False), checksum)
    return f"{checksum:08x}"


def _remove_shear(scan: Volume, described: str) -> Volume:
    """Resample a sheared scan to a rectangular grid that holds all of it.

    Its slices stay in their planes, and only slide along them.
    """
    skew = skew_of(scan.grid.direction)
    if skew <= SLIGHT_SKEW:
        return scan
    axes, shear = np.linalg.qr(scan.grid.steps[:, ::-1])  # from the rows on, which keep their direction
    grid = replace(scan.grid, spacing=np.abs(np.diag(shear))[::-1], direction=(axes * np.sign(np.diag(shear)))[:, ::-1])
    corners = grid.to_indices(scan.grid.corners(0))
    first, last = np.floor(corners.min(axis=0) + 1e-6), np.ceil(corners.max(axis=0) - 1e-6)
    grid = grid.subgrid(first, last - first + 1)
    check_size(grid.shape[::-1], described)
    warn(
        "resampled",
        f"{capitalised(described)} is sheared by {np.degrees(np.arcsin(skew)):.1f} degrees, as by gantry tilt; "
        "it was resampled to a rectangular grid.",
    )
    return warp(scan, None, grid, outside=PADDING_HU).computed()


def _check_extent(volume: SourceImage, described: str) -> None:
    if min(volume.size) < MIN_SLICES:
        raise NotCtError(
            f"{capitalised(described)} is all but two-dimensional ({dimensions(volume.size)} voxels). "
            "Give the whole 3-D volume."
        )
    extent = to_xyz(volume.grid.spacing * volume.grid.shape)
    if extent.max() < MIN_EXTENT_MM or extent.max() > MAX_EXTENT_MM:
        raise InputError(
            f"{capitalised(described)} measures {dimensions(extent.round(2).tolist())} mm, which no chest CT does. "
            "Check the voxel size in its header, and its unit."
        )
