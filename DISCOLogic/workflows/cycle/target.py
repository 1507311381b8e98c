"""Reads the one structure whose path through the breath is wanted, such as a tumour."""

from pathlib import Path

import numpy as np

from ...errors import HeaderQuotingError, InputError
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume
from ...io.masks.segments import Labels, Segment, chosen_by_user, labelled_segments, paint
from ...io.source_image import ImageSource, capitalised, describe, listed

_HOW_TO_PICK = "by name or number (--target-labels)"


def read_target(
    source: ImageSource,
    labels: Labels | None,
    grid: Grid,
    scan_source: tuple[ImageSource, str | None],
) -> Volume:
    """Read a mask of 0 and 1, cropped to the target. `grid` and `scan_source` are of the scan that it is drawn on."""
    described = describe(source, "target")
    mask = _drawn(Path(source), labels, grid, scan_source, described) if may_be_dicom(source) else None
    if mask is None:
        volume = tidy_axes(open_volume(source, described, None), described)
        volume, found = labelled_segments(volume, described, "target")
        mask = paint(volume, dict.fromkeys(_chosen(found, labels, described), 1))
    if not mask.values.any():
        raise InputError(f"{capitalised(described)} is empty. Give a mask of the tumour in the reference phase.")
    mask = mask.cropped(bounding_box(mask.values, 1))
    if grid.contains(mask.points()).mean() < 0.5:
        raise InputError(f"{capitalised(described)} lies outside the reference phase. Give one that was drawn on it.")
    return mask.with_values(mask.values.copy())


def _drawn(
    path: Path,
    labels: Labels | None,
    grid: Grid,
    scan_source: tuple[ImageSource, str | None],
    described: str,
) -> Volume | None:
    from ...io.masks.structures import read_drawn  # pydicom is slow to import

    if not (opened := read_drawn(path, grid, scan_source, described)):
        return None
    solid = {Segment(each.number, name=each.name): each for each in opened[0].structures if each.has_volume}
    targets = [segment for segment, each in solid.items() if each.is_target]
    values = np.zeros(grid.shape, np.uint8)
    for segment in _chosen(targets if labels is None and len(targets) == 1 else list(solid), labels, described):
        box, inside = opened[0].region(solid[segment], grid)
        values[box] |= inside
    return Volume(values, grid)


def _chosen(segments: list[Segment], labels: Labels | None, described: str) -> list[Segment]:
    try:
        if labels is not None:
            return chosen_by_user(segments, labels, described)
        if len(segments) > 1:
            raise InputError(f"{capitalised(described)} holds {listed(segments)}. Pick the target {_HOW_TO_PICK}.")
    except InputError as error:  # it lists the structures, whose names are free text
        raise HeaderQuotingError(str(error), f"Pick one target from {described}, {_HOW_TO_PICK}.") from None
    return segments
