"""Which region each lung voxel belongs to, in both scans, even where the two masks are labelled differently."""

from dataclasses import dataclass

import numpy as np

from ..geometry.displacement import DisplacementField
from .aligned import AlignedPair
from .lungs import LEFT, RIGHT, Labelling, Lungs

_SAME = np.arange(256, dtype=np.uint8)
_LEAST_AGREEMENT = 0.6


@dataclass(frozen=True)
class Regions:
    names: dict[int, str]
    in_fixed: Labelling
    in_moving: Labelling
    moving_to_fixed_label: np.ndarray | None
    """A table of 256 entries, where the masks' labels pair up."""
    warning: str = ""


def match_regions(fixed: Lungs, moving: Lungs, field: DisplacementField, pair: AlignedPair) -> Regions:
    table = _paired_labels(fixed, moving, pair)
    if table is not None:
        changes = ", ".join(f"{label} as {table[label]}" for label in moving.labels if table[label] != label)
        warning = f"The two masks number their regions differently. The moving mask's labels were counted: {changes}."
        names = _names(fixed, {int(table[label]): name for label, name in moving.names.items()} | fixed.names)
        return Regions(names, fixed.by_label(_SAME), moving.by_label(table), table, warning if changes else "")
    warning = "The two masks have different regions. The table has those of the {} mask, carried to the other scan."
    if len(moving.labels) > len(fixed.labels):
        carried = _carried(moving, fixed, field.to_moving(fixed.outline.points()))
        return Regions(_names(moving, moving.names), carried, moving.by_label(_SAME), None, warning.format("moving"))
    carried = _carried(fixed, moving, field.to_fixed(moving.outline.points()))
    return Regions(_names(fixed, fixed.names), fixed.by_label(_SAME), carried, None, warning.format("fixed"))


def _paired_labels(fixed: Lungs, moving: Lungs, pair: AlignedPair) -> np.ndarray | None:
    if len(fixed.labels) != len(moving.labels):
        return None
    codes = 256 * pair.fixed_labels[pair.shared_lung].astype(np.intp) + pair.moving_labels[pair.shared_lung]
    overlaps = np.bincount(codes, minlength=256**2).reshape(256, 256)[np.ix_(fixed.labels, moving.labels)]
    partners = overlaps.argmax(axis=0)
    table = _SAME.copy()
    if fixed.labels == moving.labels and np.trace(overlaps) >= 0.9 * overlaps.max(axis=0).sum():
        return table
    if len(set(partners)) < len(partners) or overlaps.max(axis=0).sum() < _LEAST_AGREEMENT * overlaps.sum():
        return None
    table[moving.labels] = np.take(fixed.labels, partners)
    return table


def _carried(source: Lungs, target: Lungs, landings: np.ndarray) -> Labelling:
    """`landings` are the places in the source scan of the target's outline."""
    labels = np.zeros_like(target.outline.array)
    labels[target.outline.array > 0] = source.outline.filled().nearest_at(landings)
    return target.by_place(target.outline.holding(labels).filled())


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
