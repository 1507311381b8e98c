"""Reads a lung mask on any grid and with any labels, and checks that it belongs to its scan."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume, array_of
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume, within_memory
from ...io.masks import segments
from ...io.masks.lung_names import is_lung, is_something_else, pick_lungs
from ...io.masks.segments import (
    HOW_TO_PICK,
    LUNG_MASK_REMEDY,
    MOST_LOBES,
    Labels,
    Segment,
    empty_mask,
    labelled_segments,
    listed,
)
from ...io.source_image import ImageSource, SourceImage, capitalised, describe
from ...norms import EMPTY_HU
from ...runtime import parallel
from ...runtime.notices import note, warn
from ..lungs import Lungs
from ..scan import Scan
from ..segmentation.plausibility import mask_doubts
from .fit import Fit, LungSample

_MOST_SMOOTHED_VOXELS = 40_000_000


def read_mask(
    source: ImageSource,
    scan: Scan,
    *,
    name: str,
    labels: Labels | None = None,
    scan_source: tuple[ImageSource, str | None] | None = None,
) -> Lungs:
    """Read the lungs in `source`, on the grid of `scan`.

    `labels` picks segments by name, value or range of values. Without it, the segments that are called lung are taken,
    or else every label, provided that each lies on lung. `scan_source` is the scan as it was given, with its choice of
    a series: a DICOM mask must share its frame of reference.
    """
    described = describe(source, name)
    with within_memory(described):
        labels = None if labels is None or (not isinstance(labels, int) and not len(labels)) else labels
        opened, sample = None, LungSample(scan)
        if may_be_dicom(source):
            from ...io.masks.structures import read_drawn_lungs  # pydicom is slow to import

            opened = read_drawn_lungs(source, scan.image.grid, scan_source, labels, described)
        volume, drawn = opened or (tidy_axes(open_volume(source, described, None), described), None)
        del opened
        volume, found = labelled_segments(volume, described)
        if drawn:
            lungs = found if drawn.were_picked else []
        elif labels is None:
            lungs = _called_lung(volume, found, sample, described)
        else:
            lungs = segments.chosen_by_user(found, labels, described)
        numbers = segments.number_segments(lungs or found, described)
        mask = segments.paint(volume, numbers)
        millilitres = np.count_nonzero(mask.values) * abs(np.linalg.det(mask.grid.steps)) / 1000
        if not millilitres:
            raise empty_mask(described)
        del volume

        sampled = sample.labels(mask)
        if not lungs:
            _check_every_label(sample, sampled, numbers, described)
        _check_fit(sample.fit(sampled > 0), millilitres, described)
        names = {number: segment.name for segment, number in numbers.items() if segment.name}
        mask = _without_padding(_on_grid(scan.image.grid, mask, described), scan)
        inside = scan.coarse.marked(mask)
        doubts = mask_doubts(scan.coarse, mask, inside)
        for doubt in doubts:
            warn("doubtful_mask", f"{capitalised(described)} is doubtful: {doubt}. {LUNG_MASK_REMEDY}")
        return Lungs(mask, names, doubts, scan.coarse.weight_g(inside), drawn)


def check_pair(scans: Sequence[Scan], masks: Sequence[Lungs | None], described: Sequence[str]) -> None:
    """Refuse a mask that follows the other scan's lungs clearly better than its own scan's."""
    if not any(masks):
        return
    fixed, moving = masks
    if fixed and moving and fixed.drawn and fixed.drawn.is_swapped_with(moving.drawn):
        raise InputError(
            f"{capitalised(described[0])} and {described[1]} are swapped: each was drawn on the other scan. Swap them."
        )
    samples = parallel.each(LungSample, scans)

    def is_stray(side: int) -> bool:
        if not ((mask := masks[side]) and all(sample.has_body for sample in samples)):
            return False
        fits = [sample.fit(sample.labels(mask.labels) > 0) for sample in samples]
        return _fits_clearly_better(fits[1 - side], fits[side])

    strays = list(compress(described, parallel.each(is_stray, (0, 1))))
    if len(strays) == 2:
        raise InputError(f"{capitalised(strays[0])} and {strays[1]} are swapped: each fits the other scan. Swap them.")
    if strays:
        raise InputError(
            f"{capitalised(strays[0])} belongs to the other scan: it fits that far better. {LUNG_MASK_REMEDY}"
        )


def _without_padding(mask: Volume, scan: Scan) -> Volume:
    """Clear the padding from a mask that was drawn over it, or it would count as emphysema."""
    view = scan.field_of_view
    if view.is_padded and mask.values.max():
        box = bounding_box(mask.values)
        if not view.shows_all(part := mask.cropped(box)):
            part.values[~view.on(part.grid) & (scan.image.values[box] <= EMPTY_HU)] = 0
    return mask


def _fits_clearly_better(other: Fit, own: Fit) -> bool:
    # The other fit must be good in itself: a generous exhale mask is merely less wrong on the inhale.
    good = other.edge_error < 0.5 and other.millilitres > 0.8 * own.millilitres
    return good and own.edge_error > 1.5 * other.edge_error + 0.1


def _called_lung(volume: SourceImage, found: list[Segment], sample: LungSample, described: str) -> list[Segment]:
    """Give the segments that are called lung, which may be none, and any oddly named one that completes them."""
    lungs = [found[position] for position in pick_lungs([(each.name, each.terminology) for each in found])]
    if len(lungs) in (0, len(found)):
        return lungs
    if len(found) <= MOST_LOBES:
        layers = {each.layer for each in lungs}
        for other in [each for each in found if not is_lung(each.name, each.terminology)]:
            if {other.layer} == layers and not is_something_else(other.name):
                fit = sample.fit(sample.labels(segments.paint(volume, {other: 1})) > 0)
                if fit.lung_share > 0.8 and fit.covered_share > 0.04:
                    lungs.append(other)
    lungs = [each for each in found if each in lungs]
    note("segments_chosen", f"Of the {len(found)} segments in {described}, {listed(lungs)} were taken as the lungs.")
    return lungs


def _check_every_label(sample: LungSample, sampled: np.ndarray, numbers: dict[Segment, int], described: str) -> None:
    """Refuse a map that has other organs beside the lungs, and say which labels look like lung."""
    total, aerated = (np.bincount(values, minlength=256) for values in (sampled[sampled > 0], sampled[sample.lung]))
    solid = [segment for segment, number in numbers.items() if aerated[number] < 0.3 * total[number]]
    lungs = [
        segment
        for segment, number in numbers.items()
        if aerated[number] > max(0.7 * total[number], 0.03 * aerated[1:].sum())
    ]
    if not (solid and lungs):
        return
    if sum(total[numbers[segment]] for segment in solid) > 0.01 * total.sum():
        raise InputError(
            f"{capitalised(described)} marks more than lungs, or is misplaced: {listed(solid)} of its labels lie on "
            f"solid tissue. Pick the lungs {HOW_TO_PICK}; {listed(lungs)} look like lung."
        )
    warn(
        "labels_on_tissue",
        f"In {described}, the small labels {listed(solid)} lie on solid tissue; they were kept as lung.",
    )


def _check_fit(fit: Fit, millilitres: float, described: str) -> None:
    subject = capitalised(described)
    in_view = fit.millilitres / millilitres
    if in_view < 0.25 and fit.covered_share < 0.5 and millilitres > 1:
        raise InputError(
            f"{subject} lies elsewhere: {1 - in_view:.0%} of it is outside the scan. Check its origin and axes, or "
            "give no mask to have the lungs segmented."
        )
    # A generous mask or a solid lung errs inside its edge, and a tight mask outside; a shifted one does both.
    shifted = fit.lung_share < 0.8 and fit.tissue_within_edge > 0.4 and fit.lung_beyond_edge > 0.25
    if fit.millilitres and (shifted or fit.lung_share < 0.35):
        raise InputError(
            f"{subject} does not lie on the lungs: only {fit.lung_share:.0%} of it is aerated lung, so it is "
            f"misplaced, marks something else or belongs to another scan. {LUNG_MASK_REMEDY}"
        )
    if fit.covered_share < 0.03:
        raise InputError(
            f"{subject} is all but empty: {millilitres:.3g} ml is too little to be the lungs. {LUNG_MASK_REMEDY}"
        )
    if fit.lung_share < 0.75 or fit.edge_error > 0.6:
        warn(
            "mask_fits_poorly",
            f"{subject} follows the lungs poorly: {fit.lung_share:.0%} of it is aerated, and "
            f"{fit.lung_beyond_edge:.0%} of its edge runs through lung. Check that it belongs to this scan.",
        )
    if in_view < 0.8:
        warn("mask_beyond_scan", f"{subject} reaches beyond the scan; the {1 - in_view:.0%} outside was left out.")


def _on_grid(grid: Grid, mask: Volume, described: str) -> Volume:
    offsets = grid.to_indices(mask.grid.corners(0)) - grid.to_indices(grid.corners(0))
    if mask.grid.shape == grid.shape and np.abs(offsets).max() < 0.05:
        return Volume(mask.values, grid)
    note(
        "mask_resampled", f"{capitalised(described)} is on another grid than its scan, and was resampled to the scan's."
    )
    labels = Volume(np.zeros(grid.shape, np.uint8), grid)
    part = labels.cropped(grid.box_around(mask.cropped(bounding_box(mask.values)).grid.corners(1)))
    # Interpolation spares a coarse mask its staircase, at many times the cost.
    smooth = mask.voxel_ml > 2 * labels.voxel_ml and part.values.size < _MOST_SMOOTHED_VOXELS
    interpolator = sitk.sitkLabelLinear if smooth else sitk.sitkNearestNeighbor
    size, spacing, origin, direction = part.grid.to_itk()
    part.values[...] = array_of(
        sitk.Resample(mask.image(), size, sitk.Transform(), interpolator, origin, spacing, direction)
    )
    return labels
