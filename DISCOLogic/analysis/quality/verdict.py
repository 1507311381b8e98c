"""The verdict on a registration that has no landmarks: the worst of a few checks, each explained in a sentence."""

from dataclasses import dataclass

import numpy as np

from ...scan.segmentation.sides import LEFT, RIGHT
from ..common.aligned import AlignedPair
from ..common.legend import FAIL, PASS, REVIEW, SKIPPED, VERDICTS
from ..common.lungs import Lungs
from ..registration import Registration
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
_COARSE_MM = 3.5
_EXTREME_RATIO = 3.0
_LUNGS_ONLY = "Only the lungs were registered and checked. Do not rely on the map outside them."


@dataclass(frozen=True)
class Quality:
    verdict: str
    reasons: list[str]
    doubtful_percent: float
    checks: list[Check]


def judge(
    registration: Registration,
    fixed: Lungs,
    pair: AlignedPair,
    vessels: Overlap,
    doubt: np.ndarray,
    masks: MaskAgreement,
    air: Check,
    covered_percent: float,
    density_valid: bool,
    chest: ChestEvidence | None,
) -> Quality:
    doubtful_percent = percent_of(doubt[pair.lung] > DOUBTFUL)
    overlap = _vessel_overlap(vessels)
    if overlap.value is not None:
        overlap = overlap.at(pair.volume((doubt > DOUBTFUL) & pair.lung))
    checks = [
        overlap,
        _local_alignment(fixed, pair, doubt, doubtful_percent, has_vessels=overlap.value is not None),
        _search_directions(registration.matches.disagreement_mm, registration.scale),
        _tissue_mass(pair, density_valid),
        _volume_change(pair),
        _lung_outlines(masks).at(pair.volume(((pair.fixed_labels > 0) != (pair.moving_labels > 0)) & pair.covered)),
        _coverage(round(covered_percent, 1), vessels, pair),
        air,
        *scan_checks(registration, pair, density_valid),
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
    # The optimiser pulls even unrelated lungs to about 45. On 5 mm voxels they stay under 30, and sound ones over 40.
    least = np.interp(vessels.resolution_mm, (_COARSE_MM, 5.0), (53, 35))
    verdict = FAIL if percent < least else REVIEW if percent < 65 else PASS
    figure = f"{max(percent, 0):.0f}% beyond chance"
    cause = "Coarse sampling, or a misalignment," if vessels.resolution_mm > _COARSE_MM else "Noise, or a misalignment,"
    text = {
        PASS: f"The vessels of the two scans coincide ({figure}).",
        REVIEW: f"The vessels of the two scans coincide only in part ({figure}). {cause} does that.",
        FAIL: f"The vessels of the two scans do not coincide ({figure}). Check that both are of the same patient, "
        "that neither is mirrored, and that the masks fit.",
    }
    return Check(name, title, verdict, percent, "%", text[verdict])


def _local_alignment(
    fixed: Lungs, pair: AlignedPair, doubt: np.ndarray, doubtful_percent: float, has_vessels: bool
) -> Check:
    """A small region that is plainly wrong counts as much as a large one that is unsure."""
    name, title = "local_alignment", "Local alignment"
    if not has_vessels:
        return Check(name, title, SKIPPED, None, "%", "Without vessels, no region can be judged.")
    percent = percent_of(doubt[pair.lung] > MISALIGNED)
    verdict = FAIL if percent > 60 else REVIEW if percent > 1 or doubtful_percent > 6 else PASS
    text = f"{doubtful_percent:.1f}% of the lung is in doubt, and {percent:.1f}% looks plainly misaligned."
    if verdict != PASS:
        text += _whereabouts(fixed, pair, (doubt > DOUBTFUL) & pair.lung)
    worst = (doubt > (MISALIGNED if percent > 1 else DOUBTFUL)) & pair.lung
    return Check(name, title, verdict, percent, "%", text).at(pair.volume(worst))


def _search_directions(disagreement_mm: np.ndarray, scale: float) -> Check:
    name, title = "search_directions", "Search directions"
    if len(disagreement_mm) < _LEAST_KEYPOINTS:
        return Check(name, title, SKIPPED, None, "%", "There are too few keypoints, or none, to compare.")
    percent = percent_of(disagreement_mm <= scale * _DISAGREEMENT_MM)
    verdict = REVIEW if percent < 50 else PASS
    text = (
        f"Searching from either scan finds the same match, within {scale * _DISAGREEMENT_MM:.2g} mm, "
        f"for {'only ' * (verdict != PASS)}{percent:.0f}% of the keypoints."
    )
    return Check(name, title, verdict, percent, "%", text)


def _tissue_mass(pair: AlignedPair, density_valid: bool) -> Check:
    name, title = "tissue_mass", "Tissue mass"
    lung = pair.shared_lung
    fixed = np.sum(pair.fixed_hu[lung] + 1000, dtype=np.float64)
    moving = np.sum((pair.moving_hu[lung] + 1000) * pair.jacobian[lung], dtype=np.float64)
    if not density_valid or min(fixed, moving) <= 0:
        return Check(name, title, SKIPPED, None, "%", "The scans' values are not densities, so mass cannot be weighed.")
    # Blood leaves and enters with the breath, and contrast agent adds mass: never a reason to fail.
    percent = round(100 * float(abs(fixed - moving) / max(fixed, moving)), 1)
    verdict = REVIEW if percent > 30 else PASS
    text = f"The matched lung tissue weighs {percent:.0f}% less in the {'moving' if moving < fixed else 'fixed'} scan."
    cause = " A wrong mask, contrast agent or a difference in calibration does that."
    return Check(name, title, verdict, percent, "%", text + cause * (verdict != PASS))


def _volume_change(pair: AlignedPair) -> Check:
    name, title = "volume_change", "Volume change"
    jacobian = pair.jacobian[pair.lung]
    if not len(jacobian):
        return Check(name, title, SKIPPED, None, "%", "The scans have no lung in common.")
    folded = percent_of(jacobian <= 0)
    usual = np.median(jacobian[::7])
    extreme = ((pair.jacobian < usual / _EXTREME_RATIO) | (pair.jacobian > usual * _EXTREME_RATIO)) & pair.lung
    percent = percent_of(extreme[pair.lung])
    if jacobian.min() <= 0:
        text = f"The map folds tissue over itself in {max(folded, 0.1):.1f}% of the lung."
        folds = pair.volume((pair.jacobian <= 0) & pair.lung)
        return Check(name, title, FAIL if folded > 1 else REVIEW, percent, "%", text).at(folds)
    text = f"In {percent:.1f}% of the lung the volume ratio is over three times, or under a third of, the usual one."
    return Check(name, title, REVIEW if percent > 5 else PASS, percent, "%", text).at(pair.volume(extreme))


def _lung_outlines(masks: MaskAgreement) -> Check:
    """The optimiser pulls the masks together, so their overlap can speak against a result but never for it."""
    percent = round(100 * masks.dice, 1)
    verdict = FAIL if percent < 70 else REVIEW if percent < 92 else PASS
    text = f"The two lung masks overlap by {'only ' * (verdict != PASS)}{percent:.0f}% (Dice) after registration."
    remedy = " Check that both cover the same lungs."
    return Check("lung_outlines", "Lung outlines", verdict, percent, "%", text + remedy * (verdict != PASS))


def _coverage(percent: float, vessels: Overlap, pair: AlignedPair) -> Check:
    name, title = "coverage", "Coverage"
    if percent < 50:
        text = f"Only {percent:.0f}% of the fixed scan's lung lies within the moving scan."
        unseen = pair.volume((pair.fixed_labels > 0) & ~pair.covered)
        return Check(name, title, FAIL if percent < 10 else REVIEW, percent, "%", text).at(unseen)
    if vessels.resolution_mm > _COARSE_MM:
        voxel_mm = pair.scale * vessels.resolution_mm
        text = f"With voxels of about {voxel_mm:.2g} mm, too few vessels show to confirm the alignment."
        return Check(name, title, REVIEW, percent, "%", text)
    return Check(name, title, PASS, percent, "%", f"Both scans show {percent:.0f}% of the fixed scan's lung.")


def _whereabouts(fixed: Lungs, pair: AlignedPair, doubtful: np.ndarray) -> str:
    """Such as " Most of it is in the lower part of the left lung.", where one part holds most of the doubt."""
    points = pair.volume(doubtful).points(11)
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
