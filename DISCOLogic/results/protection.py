"""Decides whether an output may take the place of a file. Registered scans and masks are known by their content."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.volume import Volume
from ..io import atomic
from ..io.dicom.files import may_be_dicom
from ..io.images.axes import tidy_axes
from ..io.images.sources import files_of, open_volume, opening
from ..io.masks.segments import whole_labels
from ..runtime.notices import collected
from ..scan.acquisition.ct import read_ct, voxel_checksum
from ..transform.warp import warp
from . import folder as layout
from .data import ResultData
from .folder import CYCLE

_RESAMPLING_SHARE = 0.2  # of a mask's voxels, which another interpolation of a coarse mask may change


def check_output(path: Path, results: Iterable[ResultData], *, overwrite: bool, inputs: Iterable[object] = ()) -> None:
    """Refuse to write over an input, a file of a result or a cycle, or anything that `results` were made from.

    Those of `inputs` that are no paths, such as images in memory, are ignored.
    """
    for place in (path, path.resolve()):
        for kind in (layout.RESULT, CYCLE):
            if place.name.lower() in kind.files and os.path.isfile(place.with_name(kind.record)):
                raise _refusal(path, "belongs to a result folder")
    files = [Path(each) for each in inputs if isinstance(each, str | os.PathLike) and os.path.isfile(each)]
    atomic.check_new_file(path, overwrite=overwrite, inputs=[part for file in files for part in files_of(file)])
    if not path.is_file():
        return
    if may_be_dicom(path) and not _is_own_export(path):
        raise _refusal(path, "is a DICOM image or another program's DICOM file")
    checksums = set(_scan_checksums(path))
    for result in results:
        if checksums and checksums & _checksums_of_cycle(result):
            raise _refusal(path, "was registered")
        for role, entry in result.record["inputs"].items():
            is_at_stored_path = os.path.exists(entry.get("path") or "") and path.samefile(entry["path"])
            is_given_mask = role.endswith("_mask") and not entry.get("automatic")
            if (
                is_at_stored_path
                or entry.get("voxel_checksum") in checksums
                or (is_given_mask and _holds_mask(path, result, role.removesuffix("_mask")))
            ):
                raise _refusal(path, "was registered")


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is an input, since it {cause}, and inputs are never replaced. Choose another name.")


def _is_own_export(path: Path) -> bool:
    """Tell whether DIS-CO wrote a DICOM file. A CT image does not count, as it may have been registered in turn."""
    import pydicom  # It is slow to import.

    from ..io.dicom.slices import quiet_pydicom
    from ..io.rt.derived import MANUFACTURER

    with quiet_pydicom(), suppress(Exception):  # pydicom meets a damaged file with almost any type of exception
        header = pydicom.dcmread(path, specific_tags=["Manufacturer", "Modality"], force=True)
        return header.Manufacturer == MANUFACTURER and header.Modality != "CT"
    return False


def _checksums_of_cycle(result: ResultData) -> set[str]:
    """Give the checksums of all scans of a cycle, if the result is one of its phases."""
    phases = result.folder and result.folder.resolve().parent
    folders = filter(layout.is_result, phases.iterdir()) if phases and phases.name == "phases" else ()
    return {layout.StoredFolder(each).record["inputs"]["moving"].get("voxel_checksum") for each in folders}


def _scan_checksums(path: Path) -> Iterator[str]:
    """Yield the checksum of each scan in a file. A 4-D file holds several, and most files hold none."""
    from ..io.images.layers import layers_of  # SimpleITK is slow to import.

    with suppress(InputError), opening("the output"):
        for layer in layers_of(path, "the output") or ():
            with collected(hold=True):
                scan = read_ct(path, name="output", opener=layer.opener)
            yield voxel_checksum(scan)


def _holds_mask(path: Path, result: ResultData, role: str) -> bool:
    """Tell whether some of a file's labels make up the lungs that the result was given for a scan."""
    try:
        lungs = Volume.of(result.read_mask(role))
        with collected(hold=True):
            image = tidy_axes(open_volume(path, "the output", None), "the output")
            layers = whole_labels(image.values, "the output", "lung")
    except InputError:
        return False
    inside, found = lungs.values > 0, np.zeros(lungs.grid.shape, bool)
    for layer in np.moveaxis(layers, 3, 0):
        labels = warp(image.with_values(layer), None, lungs.grid, nearest=True).computed().values
        values, which, counts = np.unique(labels[labels > 0], return_inverse=True, return_counts=True)
        found |= np.isin(labels, values[2 * np.bincount(which, inside[labels > 0]) > counts])
    # What is propagated or swept lies on a scan's own grid, and may differ from the lungs by very little.
    slack = 0 if any(image.grid.matches(grid, 0.01) for grid in result.grids.values()) else _RESAMPLING_SHARE
    return bool(np.count_nonzero(found != inside) <= slack * np.count_nonzero(inside))
