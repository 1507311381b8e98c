"""Which region each lung voxel belongs to, in both scans, even where the two masks are labelled differently."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...geometry.distance import fill_from_nearest
from ...runtime.notices import note, warn
from ...scan.lungs import Lungs
from ...scan.segmentation.sides import LEFT, RIGHT
from ...transform.protocol import Transform
from ..common.labelling import SAME_LABELS, Labelling, by_label, by_place
from ..common.overlay import Overlay

_LEAST_AGREEMENT = 0.6
_LEAST_DICE = 0.75  # of a region in both scans, once they are registered


@dataclass(frozen=True)
class Regions:
    names: dict[int, str]
    in_fixed: Labelling
    in_moving: Labelling
    moving_to_fixed_label: np.ndarray | None
    """A table of 256 entries, where the masks' labels pair up."""


def match_regions(fixed: Lungs, moving: Lungs, y: Transform, overlay: Overlay) -> Regions:
    """Pair up the labels of the two masks, or else take the regions of the mask that has more."""
    if (table := _paired_labels(fixed, moving, overlay)) is not None:
        if changes := ", ".join(f"{label} as {table[label]}" for label in moving.numbers if table[label] != label):
            text = f"The two masks number their regions differently. The moving mask's labels were counted: {changes}."
            note("regions_renumbered", text)
        names = _names(fixed, {**{int(table[label]): name for label, name in moving.names.items()}, **fixed.names})
        _warn_of_disagreement(names, table, overlay)
        return Regions(names, by_label(fixed), by_label(moving, table), table)
    role = "moving" if len(moving.numbers) > len(fixed.numbers) else "fixed"
    text = f"The two masks have different regions. The table has those of the {role} mask, carried to the other scan."
    note("regions_propagated", text)
    if role == "moving":
        in_fixed = _propagate_labels(moving, fixed, y.map_points(fixed.points))
        return Regions(_names(moving, moving.names), in_fixed, by_label(moving), None)
    in_moving = _propagate_labels(fixed, moving, y.inverse().map_points(moving.points))
    return Regions(_names(fixed, fixed.names), by_label(fixed), in_moving, None)


def _paired_labels(fixed: Lungs, moving: Lungs, overlay: Overlay) -> np.ndarray | None:
    if len(fixed.numbers) != len(moving.numbers):
        return None
    codes = 256 * overlay.fixed_labels[overlay.shared_lung].astype(np.intp) + overlay.moving_labels[overlay.shared_lung]
    overlaps = np.bincount(codes, minlength=256**2).reshape(256, 256)[np.ix_(fixed.numbers, moving.numbers)]
    partners = overlaps.argmax(axis=0)
    table = SAME_LABELS.copy()
    if fixed.numbers == moving.numbers and np.trace(overlaps) >= 0.9 * overlaps.max(axis=0).sum():
        return table
    if len(set(partners)) < len(partners) or overlaps.max(axis=0).sum() < _LEAST_AGREEMENT * overlaps.sum():
        return None
    table[moving.numbers] = np.take(fixed.numbers, partners)
    return table


def _warn_of_disagreement(names: dict[int, str], table: np.ndarray, overlay: Overlay) -> None:
    """Warn of lobes that differ. They are drawn in each scan on its own, and one may have missed a fissure."""
    if len(names) <= 2:
        return
    fixed, moving = overlay.fixed_labels[overlay.shared_lung], table[overlay.moving_labels[overlay.shared_lung]]
    in_fixed, in_moving, in_both = (
        np.bincount(each, minlength=256) for each in (fixed, moving, fixed[fixed == moving])
    )
    sizes = in_fixed + in_moving
    poor = [
        f"{name} {2 * in_both[label] / sizes[label]:.2f}"
        for label, name in names.items()
        if 2 * in_both[label] < _LEAST_DICE * sizes[label]
    ]
    if poor:
        warn(
            "regions_disagree",
            "Some regions cover different tissue in the two masks (Dice overlap after registration: "
            f"{', '.join(poor)}). Do not rely on their figures before you have looked at both masks.",
        )


def _propagate_labels(source: Lungs, target: Lungs, mapped: np.ndarray) -> Labelling:
    """Give the target the source's labels. `mapped` has the places of the target's points in the source scan."""
    labels = np.zeros_like(target.coarse.values)
    labels[target.coarse.values > 0] = fill_from_nearest(source.coarse).nearest_at(mapped)
    return by_place(target, fill_from_nearest(target.coarse.with_values(labels)))


def _names(lungs: Lungs, given: Mapping[int, str]) -> dict[int, str]:
    """Name each label. One that was given no name is called after what it covers."""

    def made_up(label: int) -> str:
        if len(lungs.numbers) == 1:
            return "Lung" if lungs.sides is None else "Lungs"
        side = 0 if lungs.side_of_label is None else lungs.side_of_label[label]
        if not side:
            return f"Label {label}"
        lung = {RIGHT: "Right lung", LEFT: "Left lung"}[side]
        return lung if len(lungs.numbers) == 2 else f"{lung}, label {label}"

    return {label: given.get(label) or made_up(label) for label in lungs.numbers}
