"""The verdict on a registration that has no landmarks: the worst of a few checks, each explained in a sentence."""

from dataclasses import dataclass

import numpy as np

from ...engine.piecewise import Alignment
from ...scan.lungs import Lungs
from ...scan.pair import ScanPair
from ...scan.segmentation.sides import LEFT, RIGHT
from ..common.legend import FAIL, PASS, REVIEW, SKIPPED, VERDICTS
from ..common.overlay import Overlay
from . import limits
from .check import Check, percent_of
from .chest import ChestEvidence
from .chest_checks import chest_checks
from .doubt import DOUBTFUL, MISALIGNED
from .measures import MaskAgreement
from .overlap import Overlap
from .scan_checks import scan_checks

_SEVERITY = {SKIPPED: 0, PASS: 0, REVIEW: 1, FAIL: 2}
_LEAST_KEYPOINTS = 20
_DISAGREEMENT_MM = 5.0
_LUNGS_ONLY = "Only the lungs were registered and checked. Do not rely on the map outside them."


@dataclass(frozen=True)
class Quality:
    verdict: str
    reasons: list[str]
    doubtful_percent: float
    checks: list[Check]


def judge(
    pair: ScanPair,
    alignment: Alignment,
    overlay: Overlay,
    vessels: Overlap,
    doubt: np.ndarray,
    masks: MaskAgreement,
    air: Check,
    covered_percent: float,
    density_valid: bool,
    chest: ChestEvidence | None,
) -> Quality:
    doubtful_percent = percent_of(doubt[overlay.lung] > DOUBTFUL)
    overlap = _vessel_overlap(vessels)
    if overlap.value is not None:
        overlap = overlap.at(overlay.volume((doubt > DOUBTFUL) & overlay.lung))
    checks = [
        overlap,
        _local_alignment(pair.fixed.lungs, overlay, doubt, doubtful_percent, has_vessels=overlap.value is not None),
        _search_directions(alignment.matches.disagreement_mm, pair.scale),
        _tissue_mass(overlay, density_valid),
        _volume_change(overlay),
        _lung_outlines(masks).at(
            overlay.volume(((overlay.fixed_labels > 0) != (overlay.moving_labels > 0)) & overlay.covered)
        ),
        _coverage(round(covered_percent, 1), vessels, overlay),
        air,
        *scan_checks(pair, alignment.field, overlay, density_valid),
        *(chest_checks(chest) if chest else ()),
    ]
    worst_first = sorted(checks, key=lambda check: -_SEVERITY[check.verdict])
    reasons = [check.text for check in worst_first if _SEVERITY[check.verdict]]
    if not reasons:
        scope = next((check.text for check in checks if check.name == "bone_overlap"), _LUNGS_ONLY)
        return Quality(PASS, [VERDICTS[PASS], overlap.text, scope], doubtful_percent, checks)
    return Quality(worst_first[0].verdict, reasons, doubtful_percent, checks)


def _vessel_overlap(vessels: Overlap) -> Check:
    name, title = "vessel_overlap", "Vessel overlap"
    if not vessels.feature_count.values.any():
        return Check(name, title, REVIEW, None, "%", "No vessels were found in the lungs to check the alignment by.")
    percent = round(100 * vessels.overall, 1)
    fine, coarse = limits.VESSEL_OVERLAP, limits.COARSE_VESSEL_OVERLAP
    least = np.interp(vessels.resolution_mm, (limits.COARSE_MM, limits.COARSEST_MM), (fine.fail, coarse.fail))
    verdict = fine._replace(fail=float(least)).judge(percent)
    figure = f"their overlap is {max(percent, 0):.0f}%, where {fine.review}% is needed"
    cause = (
        "Coarse sampling, or a misalignment,"
        if vessels.resolution_mm > limits.COARSE_MM
        else "Noise, or a misalignment,"
    )
    text = {
        PASS: f"The vessels are aligned: {figure}.",
        REVIEW: f"The vessels are only partly aligned: {figure}. {cause} does that.",
        FAIL: f"The vessels are not aligned: {figure}. Check that both are of the same patient, "
        "that neither is mirrored, and that the masks fit.",
    }
    return Check(name, title, verdict, percent, "%", text[verdict])


def _local_alignment(
    fixed: Lungs, overlay: Overlay, doubt: np.ndarray, doubtful_percent: float, has_vessels: bool
) -> Check:
    name, title = "local_alignment", "Local alignment"
    if not has_vessels:
        return Check(name, title, SKIPPED, None, "%", "Without vessels, no region can be judged.")
    percent = percent_of(doubt[overlay.lung] > MISALIGNED)
    verdict = limits.MISALIGNED_LUNG.judge(percent)
    threshold = DOUBTFUL if verdict == PASS else MISALIGNED
    if verdict == PASS:
        verdict = limits.DOUBTFUL_LUNG.judge(doubtful_percent)
    text = f"{doubtful_percent:.1f}% of the lung is in doubt, and {percent:.1f}% looks plainly misaligned."
    if verdict != PASS:
        text += _whereabouts(fixed, overlay, (doubt > DOUBTFUL) & overlay.lung)
    worst = (doubt > threshold) & overlay.lung
    return Check(name, title, verdict, percent, "%", text).at(overlay.volume(worst))


def _search_directions(disagreement_mm: np.ndarray, scale: float) -> Check:
    name, title = "search_directions", "Search directions"
    if len(disagreement_mm) < _LEAST_KEYPOINTS:
        return Check(name, title, SKIPPED, None, "%", "There are too few keypoints, or none, to compare.")
    percent = percent_of(disagreement_mm <= scale * _DISAGREEMENT_MM)
    verdict = limits.AGREEING_KEYPOINTS.judge(percent)
    text = (
        f"Searching from either scan finds the same match, within {scale * _DISAGREEMENT_MM:.2g} mm, "
        f"for {'only ' * (verdict != PASS)}{percent:.0f}% of the keypoints."
    )
    return Check(name, title, verdict, percent, "%", text)


def _tissue_mass(overlay: Overlay, density_valid: bool) -> Check:
    name, title = "tissue_mass", "Tissue mass"
    lung = overlay.shared_lung
    fixed = np.sum(overlay.fixed_hu[lung] + 1000, dtype=np.float64)
    moving = np.sum((overlay.moving_hu[lung] + 1000) * overlay.jacobian[lung], dtype=np.float64)
    if not density_valid or min(fixed, moving) <= 0:
        return Check(name, title, SKIPPED, None, "%", "The scans' values are not densities, so mass cannot be weighed.")
    percent = round(100 * float(abs(fixed - moving) / max(fixed, moving)), 1)
    verdict = limits.MASS_DIFFERENCE.judge(percent)
    text = f"The matched lung tissue weighs {percent:.0f}% less in the {'moving' if moving < fixed else 'fixed'} scan."
    cause = " A wrong mask, contrast agent or a difference in calibration does that."
    return Check(name, title, verdict, percent, "%", text + cause * (verdict != PASS))


def _volume_change(overlay: Overlay) -> Check:
    name, title = "volume_change", "Volume change"
    jacobian = overlay.jacobian[overlay.lung]
    if not len(jacobian):
        return Check(name, title, SKIPPED, None, "%", "The scans have no lung in common.")
    usual = np.median(jacobian[::7])
    extreme = (
        (overlay.jacobian < usual / limits.EXTREME_RATIO) | (overlay.jacobian > usual * limits.EXTREME_RATIO)
    ) & overlay.lung
    percent = percent_of(extreme[overlay.lung])
    if jacobian.min() <= 0:
        folded = max(percent_of(jacobian <= 0), 0.1)
        text = f"The map folds tissue over itself in {folded:.1f}% of the lung."
        folds = overlay.volume((overlay.jacobian <= 0) & overlay.lung)
        return Check(name, title, limits.FOLDED_LUNG.judge(folded), percent, "%", text).at(folds)
    text = f"In {percent:.1f}% of the lung the volume ratio is over three times, or under a third of, the usual one."
    return Check(name, title, limits.EXTREME_LUNG.judge(percent), percent, "%", text).at(overlay.volume(extreme))


def _lung_outlines(masks: MaskAgreement) -> Check:
    percent = round(100 * masks.dice, 1)
    verdict = limits.MASK_DICE.judge(percent)
    text = f"The two lung masks overlap by {'only ' * (verdict != PASS)}{percent:.0f}% (Dice) after registration."
    remedy = " Check that both cover the same lungs."
    return Check("lung_outlines", "Lung outlines", verdict, percent, "%", text + remedy * (verdict != PASS))


def _coverage(percent: float, vessels: Overlap, overlay: Overlay) -> Check:
    name, title = "coverage", "Coverage"
    if (verdict := limits.COVERED_LUNG.judge(percent)) != PASS:
        text = f"Only {percent:.0f}% of the fixed scan's lung lies within the moving scan."
        unseen = overlay.volume((overlay.fixed_labels > 0) & ~overlay.covered)
        return Check(name, title, verdict, percent, "%", text).at(unseen)
    if vessels.resolution_mm > limits.COARSE_MM:
        voxel_mm = overlay.scale * vessels.resolution_mm
        text = f"With voxels of about {voxel_mm:.2g} mm, too few vessels show to confirm the alignment."
        return Check(name, title, REVIEW, percent, "%", text)
    return Check(name, title, PASS, percent, "%", f"Both scans show {percent:.0f}% of the fixed scan's lung.")


def _whereabouts(fixed: Lungs, overlay: Overlay, doubtful: np.ndarray) -> str:
    """Say where most of the doubt lies, such as " Most of it is in the left lung.", if one part holds it."""
    points = overlay.volume(doubtful).points(11)
    if not len(points):
        return ""
    thirds = np.quantile(fixed.points[:, 0], [1 / 3, 2 / 3])
    heights = np.bincount(np.digitize(points[:, 0], thirds), minlength=3) / len(points)
    side = ""
    if fixed.sides is not None:
        sides = fixed.sides.nearest_at(points)
        side = "right lung" if np.mean(sides == RIGHT) > 0.7 else "left lung" if np.mean(sides == LEFT) > 0.7 else ""
    if heights.max() > 0.6:
        part = ("lower", "middle", "upper")[heights.argmax()]
        return f" Most of it is in the {part} part{f' of the {side}' * bool(side)}."
    return f" Most of it is in the {side}." * bool(side)
