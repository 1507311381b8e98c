"""The one reader of scans, for the command line, Python and Slicer."""

import numpy as np
import SimpleITK as sitk

from ..errors import InputError
from .axes import tidy_axes, without_shear
from .hounsfield import AIR_HU, to_hounsfield
from .sources import open_volume, single_layer, within_memory
from .volume import ImageSource, Volume, capitalised, describe, dimensions

MIN_SLICES = 4
MIN_EXTENT_MM, MAX_EXTENT_MM = 10, 2500


def read_scan(source: ImageSource, *, name: str, series: str | None = None, warnings: list[str]) -> sitk.Image:
    """A new int16 image in Hounsfield units, with orthonormal axes and nothing else from the header.

    It keeps the scan's own grid unless that is sheared or uneven. `name` is for messages, such as "fixed scan";
    `series` chooses among the series of a DICOM folder. Each repair appends a sentence to `warnings`.
    """
    described = describe(source, name)
    with within_memory(described):
        volume = _open(source, described, series, warnings)
        _check_extent(volume, described)
        image, voxels = volume.blank_image(np.int16)
        to_hounsfield(volume.voxels, voxels, described, warnings)
        del volume
        return without_shear(image, sitk.sitkLinear, AIR_HU, described, warnings)


def read_image(source: ImageSource, *, name: str, series: str | None = None, warnings: list[str]) -> sitk.Image:
    """As `read_scan`, but with the values and their type untouched: for doses and label maps."""
    described = describe(source, name)
    with within_memory(described):
        volume = _open(source, described, series, warnings)
        image, voxels = volume.blank_image(volume.voxels.dtype)
        voxels[...] = volume.voxels
        del volume
        lowest = float(np.fmin.reduce(voxels, axis=None))
        may_be_labels = voxels.dtype.kind != "f" and lowest >= 0
        interpolator = sitk.sitkNearestNeighbor if may_be_labels else sitk.sitkLinear
        return without_shear(image, interpolator, min(0.0, lowest), described, warnings)


def _open(source: ImageSource, described: str, series: str | None, warnings: list[str]) -> Volume:
    return tidy_axes(single_layer(open_volume(source, described, series, warnings), described), described, warnings)


def _check_extent(volume: Volume, described: str) -> None:
    if min(volume.size) < MIN_SLICES:
        raise InputError(
            f"{capitalised(described)} is all but two-dimensional ({dimensions(volume.size)} voxels). "
            "Give the whole 3-D volume."
        )
    extent = volume.spacing * volume.size
    if extent.max() < MIN_EXTENT_MM or extent.max() > MAX_EXTENT_MM:
        raise InputError(
            f"{capitalised(described)} measures {dimensions(extent.round(2))} mm, which no chest CT does. "
            "Check the voxel size in its header, and its unit."
        )
