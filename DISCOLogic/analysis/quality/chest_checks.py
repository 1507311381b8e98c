"""The checks outside the lungs."""

import numpy as np

from ...geometry.components import components
from ...geometry.tallies import centre
from ...geometry.volume import Volume
from ..common.legend import PASS, REVIEW, SKIPPED
from . import limits
from .check import Check, percent_of
from .chest import ChestEvidence

_LIKELY_MISALIGNED = 0.8
_NOTABLE_CUT_PERCENT = 10


def chest_checks(chest: ChestEvidence) -> list[Check]:
    return [
        _bone_overlap(chest),
        _alignment(chest, "bone_alignment", "Bone alignment", "skeleton", chest.bones, limits.MISALIGNED_BONE),
        _alignment(chest, "soft_tissue", "Soft tissue", "soft tissue", chest.soft_tissue, limits.MISALIGNED_TISSUE),
        _body_folding(chest),
    ]


def _bone_overlap(chest: ChestEvidence) -> Check:
    name, title = "bone_overlap", "Bone overlap"
    if not chest.bone_overlap.feature_count.values.any():
        return Check(name, title, REVIEW, None, "%", "No bones were found to check the map outside the lungs by.")
    percent = round(100 * chest.bone_overlap.overall, 1)
    figure = f"their overlap is {max(percent, 0):.0f}%, where {limits.BONE_OVERLAP.review}% is needed"
    if limits.BONE_OVERLAP.judge(percent) != PASS:
        text = f"The bones are only partly aligned: {figure}. Do not rely on the map outside the lungs."
        return Check(name, title, REVIEW, percent, "%", text).at(_misaligned(chest, chest.bones))
    text = f"The bones are aligned: {figure}."
    unseen = percent_of(~chest.covered[chest.body])
    if unseen >= _NOTABLE_CUT_PERCENT:
        text += f" {unseen:.0f}% of the body is not in both scans, and the map is only a guess there."
    return Check(name, title, PASS, percent, "%", text)


def _alignment(
    chest: ChestEvidence, name: str, title: str, what: str, region: np.ndarray, limit: limits.AtMost
) -> Check:
    """Judge a region by its largest connected part in doubt."""
    region = region & chest.covered
    if not region.any():
        return Check(name, title, SKIPPED, None, "%", f"The scans have no {what} in common.")
    misaligned = _misaligned(chest, region)
    parts = components(misaligned.values)
    voxels = int(parts[0][1].sum()) if parts else 0
    percent, ml = round(100 * voxels / int(region.sum()), 2), voxels * chest.doubt.voxel_ml
    if limit.judge(percent) == PASS:
        return Check(name, title, PASS, percent, "%", f"No large part of the {what} is in doubt.")
    box, part = parts[0]
    text = f"{ml:.{0 if ml >= 10 else 2}f} ml of the {what} looks misaligned, {_place(chest, centre(part, box))}."
    return Check(name, title, REVIEW, percent, "%", text).at(misaligned)


def _misaligned(chest: ChestEvidence, region: np.ndarray) -> Volume:
    return chest.doubt.with_values(region & chest.covered & (chest.doubt.values > _LIKELY_MISALIGNED))


def _place(chest: ChestEvidence, voxel: np.ndarray) -> str:
    """Describe a place, such as "at the back of the lower chest, on the left"."""
    low, high = np.transpose([(side.start, side.stop) for side in chest.lungs_box])
    z, y, x = (voxel - low) / (high - low)
    height = ("upper belly", "lower chest", "middle chest", "upper chest", "neck or shoulders")
    depth = ("at the front of", "in", "at the back of")[np.digitize(y, (0.3, 0.7))]
    side = (", on the right", "", ", on the left")[np.digitize(x, (0.38, 0.62))]
    return f"{depth} the {height[np.digitize(z, (0, 1 / 3, 2 / 3, 1))]}{side}"


def _body_folding(chest: ChestEvidence) -> Check:
    percent = round(chest.folded_percent, 3)
    verdict = limits.FOLDED_BODY.judge(percent)
    text = f"The map folds tissue over itself in {max(percent, 0.001):g}% of the body."
    if not chest.folded_percent:
        text = "The map folds nowhere in the body."
    return Check("body_folding", "Body folding", verdict, percent, "%", text).at(chest.folds)
