"""The paper's steps, in order."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from threadpoolctl import threadpool_limits

from .dense.multilevel import register_densely
from .dense.unfold import unfolded
from .io.canonical import displacement_image
from .keypoints.search import find_matches
from .lungs.pair import ScanPair
from .lungs.prealign import prealign
from .lungs.scan import LungScan
from .parameters import Parameters
from .progress import Progress

_NO_KEYPOINTS = "No keypoints were found in the fixed lungs, so large motion may have been missed."


@dataclass(frozen=True)
class Alignment:
    """What the engine found. Points and vectors are x, y, z in LPS mm."""

    displacement: sitk.Image
    fixed_keypoints: np.ndarray
    moving_keypoints: np.ndarray
    keypoint_disagreement_mm: np.ndarray
    warnings: list[str]


def align(fixed: LungScan, moving: LungScan, parameters: Parameters, progress: Progress) -> Alignment:
    with threadpool_limits(1, "blas"):  # our own threads call it, on parts that do not depend on their number
        with progress.stage("Aligning the lungs", 0.15):  # section II-A
            pair = ScanPair(fixed, moving, parameters)
            start = prealign(pair, parameters)
        with progress.stage("Matching keypoints", 0.4):  # section II-C
            matches = find_matches(pair, start.deformable, parameters, progress.advance)
        with progress.stage("Dense registration", 0.85):  # section II-D
            y = register_densely(pair, start, matches, parameters, progress.advance).covering(*fixed.field_of_view)
            if parameters.volume_weight:
                y = unfolded(y)
    return Alignment(
        displacement_image(y),
        matches.fixed[:, ::-1].copy(),
        matches.moving[:, ::-1].copy(),
        matches.disagreement_mm,
        [_NO_KEYPOINTS] if parameters.keypoint_weight and not len(matches.fixed) else [],
    )
