"""The limits of the verdict's checks, with their reasons. docs/results.md has the runs that they were set on."""

from typing import NamedTuple

from ..common.legend import FAIL, PASS, REVIEW


class AtLeast(NamedTuple):
    """A check's value, in percent, gives `review` or `fail` below these."""

    review: float
    fail: float = -float("inf")

    def judge(self, percent: float) -> str:
        return FAIL if percent < self.fail else REVIEW if percent < self.review else PASS


class AtMost(NamedTuple):
    """A check's value, in percent, gives `review` or `fail` above these."""

    review: float
    fail: float = float("inf")

    def judge(self, percent: float) -> str:
        return FAIL if percent > self.fail else REVIEW if percent > self.review else PASS


VESSEL_OVERLAP = AtLeast(65, 53)
"""The optimiser pulls even unrelated lungs to about 45."""
COARSE_VESSEL_OVERLAP = AtLeast(65, 35)
"""On the coarsest voxels unrelated lungs stay under 30, and sound ones over 40."""
COARSE_MM, COARSEST_MM = 3.5, 5.0
"""From the first voxel size on, too few vessels show for a `pass`, and the limit falls towards the coarse one."""
MISALIGNED_LUNG = AtMost(1, 60)
"""A small region that is plainly wrong counts as much as a large one that is unsure."""
DOUBTFUL_LUNG = AtMost(6)
"""Noise alone puts a few percent of a well aligned lung in doubt."""
AGREEING_KEYPOINTS = AtLeast(50)
"""If most searches end elsewhere when they start from the other scan, the matches are arbitrary."""
MASS_DIFFERENCE = AtMost(30)
"""Blood leaves and enters with the breath, and contrast agent adds mass. So this is never a reason to fail."""
EXTREME_RATIO, EXTREME_LUNG = 3.0, AtMost(5)
"""Little of a lung has a Jacobian of over this many times the median, or under its inverse."""
FOLDED_LUNG = AtMost(0, 1)
"""No tissue folds, so any fold is an error of the map."""
MASK_DICE = AtLeast(92, 70)
"""The optimiser pulls the masks together, so their overlap can speak against a result but never for it."""
COVERED_LUNG = AtLeast(50, 10)
"""The other checks see only the lung that both scans show."""
AIR_GAP_PERCENT_OF_LUNG, AIR_GAP_SHARE_OF_BREATH = 4.0, 0.2
"""A gap must exceed both: blood leaves the lung as air enters it, and contrast agent hides air."""

# No check outside the lungs fails a run, since the lungs' figures do not rest on the map out there.
BONE_OVERLAP = AtLeast(80)
"""Bones have stronger edges than vessels, and overlap more when they are aligned."""
MISALIGNED_BONE, MISALIGNED_TISSUE = AtMost(0.4), AtMost(0.5)
"""These are for the largest connected part: an error is in one piece, while noise raises scattered doubt."""
FOLDED_BODY = AtMost(0.05)
"""Single nodes may fold in the seam, where the slip is confined to a thin layer."""
