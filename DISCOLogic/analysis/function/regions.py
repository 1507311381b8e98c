"""Which region each lung voxel belongs to, in both scans, even where the two masks are labelled differently."""

from dataclasses import dataclass

import numpy as np

from ...geometry.distance import nearest_filled
from ...scan.segmentation.sides import LEFT, RIGHT
from ...transform.protocol import Transform
from ..common.aligned import AlignedPair
from ..common.lungs import SAME_LABELS, Labelling, Lungs

_LEAST_AGREEMENT = 0.6
_LEAST_DICE = 0.75  # of a region in both scans, once they are registered


@dataclass(frozen=True)
class Regions:
    names: dict[int, str]
    in_fixed: Labelling
    in_moving: Labelling
    moving_to_fixed_label: np.ndarray | None
    """A table of 256 entries, where the masks' labels pair up."""
    warning: str = ""


def match_regions(fixed: Lungs, moving: Lungs, y: Transform, pair: AlignedPair) -> Regions:
    table = _paired_labels(fixed, moving, pair)
    if table is not None:
        changes = ", ".join(f"{label} as {table[label]}" for label in moving.labels if table[label] != label)
        warning = f"The two masks number their regions differently. The moving mask's labels were counted: {changes}."
        names = _names(fixed, {int(table[label]): name for label, name in moving.names.items()} | fixed.names)
        warnings = filter(None, [warning if changes else "", _disagreement(names, table, pair)])
        return Regions(names, fixed.by_label(SAME_LABELS), moving.by_label(table), table, " ".join(warnings))
    warning = "The two masks have different regions. The table has those of the {} mask, carried to the other scan."
    if len(moving.labels) > len(fixed.labels):
        carried = _carried(moving, fixed, y.map_points(fixed.points))
        return Regions(
            _names(moving, moving.names), carried, moving.by_label(SAME_LABELS), None, warning.format("moving")
        )
    carried = _carried(fixed, moving, y.inverse().map_points(moving.points))
    return Regions(_names(fixed, fixed.names), fixed.by_label(SAME_LABELS), carried, None, warning.format("fixed"))


def _paired_labels(fixed: Lungs, moving: Lungs, pair: AlignedPair) -> np.ndarray | None:
    if len(fixed.labels) != len(moving.labels):
        return None
    codes = 256 * pair.fixed_labels[pair.shared_lung].astype(np.intp) + pair.moving_labels[pair.shared_lung]
    overlaps = np.bincount(codes, minlength=256**2).reshape(256, 256)[np.ix_(fixed.labels, moving.labels)]
    partners = overlaps.argmax(axis=0)
    table = SAME_LABELS.copy()
    if fixed.labels == moving.labels and np.trace(overlaps) >= 0.9 * overlaps.max(axis=0).sum():
        return table
    if len(set(partners)) < len(partners) or overlaps.max(axis=0).sum() < _LEAST_AGREEMENT * overlaps.sum():
        return None
    table[moving.labels] = np.take(fixed.labels, partners)
    return table


def _disagreement(names: dict[int, str], table: np.ndarray, pair: AlignedPair) -> str:
    """Lobes are drawn in each scan on its own, and one of the two may have missed a fissure."""
    if len(names) <= 2:
        return ""
    fixed, moving = pair.fixed_labels[pair.shared_lung], table[pair.moving_labels[pair.shared_lung]]
    in_fixed, in_moving, in_both = (
        np.bincount(each, minlength=256) for each in (fixed, moving, fixed[fixed == moving])
    )
    sizes = in_fixed + in_moving
    poor = [
        f"{name} {2 * in_both[label] / sizes[label]:.2f}"
        for label, name in names.items()
        if 2 * in_both[label] < _LEAST_DICE * sizes[label]
    ]
    if not poor:
        return ""
    return (
        f"Some regions cover different tissue in the two masks (Dice overlap after registration: {', '.join(poor)}). "
        "Do not rely on their figures before you have looked at both masks."
    )


def _carried(source: Lungs, target: Lungs, mapped: np.ndarray) -> Labelling:
    """`mapped` has the places in the source scan of the voxels of the target's coarse mask."""
    labels = np.zeros_like(target.coarse_mask.values)
    labels[target.coarse_mask.values > 0] = nearest_filled(source.coarse_mask).nearest_at(mapped)
    return target.by_place(nearest_filled(target.coarse_mask.with_values(labels)))


def _names(lungs: Lungs, given: dict[int, str]) -> dict[int, str]:
    """A label that has no name is called after what it covers."""

    def made_up(label: int) -> str:
        if len(lungs.labels) == 1:
            return "Lung" if lungs.sides is None else "Lungs"
        side = 0 if lungs.side_of_label is None else lungs.side_of_label[label]
        if not side:
            return f"Label {label}"
        lung = {RIGHT: "Right lung", LEFT: "Left lung"}[side]
        return lung if len(lungs.labels) == 2 else f"{lung}, label {label}"

    return {label: given.get(label) or made_up(label) for label in lungs.labels}
