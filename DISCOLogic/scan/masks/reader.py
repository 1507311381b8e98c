"""Reads a lung mask on any grid and with any labels, and checks that it belongs to its scan."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...geometry.grid import Grid
from ...geometry.morphology import bounding_box
from ...geometry.volume import Volume, array_of
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume, within_memory
from ...io.masks import segments
from ...io.masks.lung_names import is_lung, is_something_else, pick_lungs
from ...io.masks.segments import HOW_TO_PICK, MOST_LOBES, Labels, Segment, listed
from ...io.source_image import ImageSource, SourceImage, capitalised, describe
from ...runtime import parallel
from ...runtime.itk import sitk
from ..correction import CorrectedScan
from ..segmentation.plausibility import mask_doubts
from .fit import Fit, ScanSample

if TYPE_CHECKING:
    from ...io.masks.structures import DrawnLungs

_REMEDY = "Give this scan's own lung mask, or none to have the lungs segmented."
_MOST_SMOOTHED_VOXELS = 40_000_000


@dataclass(frozen=True)
class LungMask:
    labels: Volume  # uint8 labels on the scan's grid
    names: dict[int, str] = field(default_factory=dict)  # of the labels that the file names
    described: str = "the mask"
    drawn: "DrawnLungs | None" = None  # if it came from a structure set or a DICOM segmentation
    doubts: Sequence[str] = ()  # each reason why it cannot be lungs, as a clause
    weight_g: float = 0.0  # of the tissue in it


def read_mask(
    source: ImageSource,
    scan: CorrectedScan,
    *,
    name: str,
    labels: Labels | None = None,
    scan_source: tuple[ImageSource, str | None] | None = None,
    warnings: list[str],
    borrow: bool = False,
) -> LungMask:
    """The lungs in `source`, on the grid of `scan`.

    `labels` picks segments by name, value or range of values. Without it, the segments that are called lung are taken,
    or else every label, provided that each lies on lung. `scan_source` is the scan as it was given, with its choice of
    a series: a DICOM mask must share its frame of reference. `borrow` is as for `read_scan`.
    """
    described = describe(source, name)
    with within_memory(described):
        labels = None if labels is None or (not isinstance(labels, int) and not len(labels)) else labels
        opened, sample = None, ScanSample(scan)
        if may_be_dicom(source):
            from ...io.masks.structures import read_drawn_lungs  # pydicom is slow to import

            opened = read_drawn_lungs(source, scan.image.grid, scan_source, labels, described, warnings)
        volume, drawn = opened or (tidy_axes(open_volume(source, described, None, warnings), described, warnings), None)
        del opened
        volume, found = labelled_segments(volume, described, warnings)
        if drawn:
            lungs = found if drawn.were_picked else []
        elif labels is None:
            lungs = _called_lung(volume, found, sample, described, warnings)
        else:
            lungs = segments.chosen_by_user(found, labels, described)
        numbers = segments.number_segments(lungs or found, described, warnings)
        mask = segments.paint(volume, numbers, borrow=borrow)
        millilitres = np.count_nonzero(mask.values) * abs(np.linalg.det(mask.grid.steps)) / 1000
        if not millilitres:
            raise _empty(described)
        del volume

        sampled = sample.labels(mask)
        if not lungs:
            _check_every_label(sample, sampled, numbers, described, warnings)
        _check_fit(sample.fit(sampled > 0), millilitres, described, warnings)
        names = {number: segment.name for segment, number in numbers.items() if segment.name}
        mask = scan.without_padding(_on_grid(scan.image.grid, mask, described, warnings))
        inside = scan.coarse.marked(mask)
        doubts = mask_doubts(scan.coarse, mask, inside)
        warnings += [f"{capitalised(described)} is doubtful: {doubt}. {_REMEDY}" for doubt in doubts]
        return LungMask(mask, names, described, drawn, doubts, scan.coarse.weight_g(inside))


def check_pair(
    fixed: CorrectedScan, fixed_mask: LungMask | None, moving: CorrectedScan, moving_mask: LungMask | None
) -> None:
    """Refuse a mask that follows the other scan's lungs clearly better than its own scan's."""
    if fixed_mask and moving_mask and fixed_mask.drawn and fixed_mask.drawn.is_swapped_with(moving_mask.drawn):
        raise InputError(
            f"{capitalised(fixed_mask.described)} and {moving_mask.described} are swapped: each was drawn on the "
            "other scan. Swap them."
        )
    masks, samples = (fixed_mask, moving_mask), parallel.each(ScanSample, (fixed, moving))

    def is_stray(side: int) -> bool:
        if not ((mask := masks[side]) and all(sample.has_body for sample in samples)):
            return False
        fits = [sample.fit(sample.labels(mask.labels) > 0) for sample in samples]
        return _fits_clearly_better(fits[1 - side], fits[side])

    strays = [
        mask.described for mask, strays in zip(masks, parallel.each(is_stray, (0, 1)), strict=True) if mask and strays
    ]
    if len(strays) == 2:
        raise InputError(f"{capitalised(strays[0])} and {strays[1]} are swapped: each fits the other scan. Swap them.")
    if strays:
        raise InputError(f"{capitalised(strays[0])} belongs to the other scan: it fits that far better. {_REMEDY}")


def _fits_clearly_better(other: Fit, own: Fit) -> bool:
    # The other fit must be good in itself: a generous exhale mask is merely less wrong on the inhale.
    good = other.edge_error < 0.5 and other.millilitres > 0.8 * own.millilitres
    return good and own.edge_error > 1.5 * other.edge_error + 0.1


def labelled_segments(
    volume: SourceImage, described: str, warnings: list[str], content: str = "lung"
) -> tuple[SourceImage, list[Segment]]:
    """The volume with whole labels, and its segments."""
    if named := segments.named_segments(volume):
        return volume, named
    layers = volume.values.shape[3]
    if layers > 1:
        raise InputError(f"{capitalised(described)} has {layers} channels and no segment names. Give one label map.")
    volume = replace(volume, values=segments.whole_labels(volume.values, described, warnings, content))
    if found := segments.unnamed_segments(volume):
        return volume, found
    raise _empty(described, content)


def _called_lung(
    volume: SourceImage, found: list[Segment], sample: ScanSample, described: str, warnings: list[str]
) -> list[Segment]:
    """The segments that are called lung, which may be none, and any oddly named one that completes them."""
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
    warnings.append(f"Of the {len(found)} segments in {described}, {listed(lungs)} were taken as the lungs.")
    return lungs


def _empty(described: str, content: str = "lung") -> InputError:
    remedy = _REMEDY if content == "lung" else "Check that it is the right file."
    return InputError(f"{capitalised(described)} is empty: no voxel is marked as {content}. {remedy}")


def _check_every_label(
    sample: ScanSample, sampled: np.ndarray, numbers: dict[Segment, int], described: str, warnings: list[str]
) -> None:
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
    warnings.append(f"In {described}, the small labels {listed(solid)} lie on solid tissue; they were kept as lung.")


def _check_fit(fit: Fit, millilitres: float, described: str, warnings: list[str]) -> None:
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
            f"misplaced, marks something else or belongs to another scan. {_REMEDY}"
        )
    if fit.covered_share < 0.03:
        raise InputError(f"{subject} is all but empty: {millilitres:.3g} ml is too little to be the lungs. {_REMEDY}")
    if fit.lung_share < 0.75 or fit.edge_error > 0.6:
        warnings.append(
            f"{subject} follows the lungs poorly: {fit.lung_share:.0%} of it is aerated, and "
            f"{fit.lung_beyond_edge:.0%} of its edge runs through lung. Check that it belongs to this scan."
        )
    if in_view < 0.8:
        warnings.append(f"{subject} reaches beyond the scan; the {1 - in_view:.0%} outside was left out.")


def _on_grid(grid: Grid, mask: Volume, described: str, warnings: list[str]) -> Volume:
    offsets = grid.to_indices(mask.grid.corners(0)) - grid.to_indices(grid.corners(0))
    if mask.grid.shape == grid.shape and np.abs(offsets).max() < 0.05:
        return Volume(mask.values, grid)
    warnings.append(f"{capitalised(described)} is on another grid than its scan, and was resampled to the scan's.")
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
