"""The paper's steps, in order, and then the chest around the lungs."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from ..parameters import CHEST, Parameters
from ..runtime.parallel import in_the_gaps, meanwhile, using_threads
from ..runtime.progress import Progress
from ..scan.pair import ScanPair
from .chest.pipeline import register_chest
from .dense import register_densely
from .following import register_from
from .images import ImagePyramid
from .keypoint_search import Keypoints, find_matches
from .piecewise import PiecewiseTransform
from .prealign import prealign

AROUND_LUNGS = "Registering the chest wall and the organs"


def solve(
    pair: ScanPair, parameters: Parameters, progress: Progress | None = None, start: PiecewiseTransform | None = None
) -> PiecewiseTransform:
    """Find the transform from the fixed scan to the moving one. A cycle passes a `start` from a neighbouring phase."""
    progress = progress or Progress()
    with threadpool_limits(1, "blas"):  # our own threads call BLAS, on parts that do not depend on their number
        if start:
            return register_from(start, pair, parameters)
        if parameters.region != CHEST:
            return _register_lungs(pair, parameters, progress, ends=(0.47, 1.0))
        with in_the_gaps(lambda: pair.chests) as finding:
            lungs = _register_lungs(pair, parameters, progress, ends=(0.39, 0.76))
            with progress.stage("Finding the chest wall", 0.78):
                chests = finding.result()
        if not chests:
            return lungs
        with progress.stage(AROUND_LUNGS, 0.95):
            box = pair.fixed.lung_image.grid
            y, outside, history = register_chest(chests, box, lungs.cavity, lungs.affine, parameters, progress.advance)
        return replace(lungs, cavity=y, outside=outside, history=lungs.history + history)


def _register_lungs(
    pair: ScanPair, parameters: Parameters, progress: Progress, ends: tuple[float, float]
) -> PiecewiseTransform:
    """Take the paper's steps. `ends` are the shares of the run after the keypoints and the dense registration."""
    with progress.stage("Aligning the lungs", 0.18):  # section II-A
        images = ImagePyramid(*pair.lung_images(), parameters)
        with meanwhile(lambda: Keypoints.of(images, parameters)) as keypoints, using_threads(1):  # too small to share
            start = prealign(images, parameters)
    with progress.stage("Matching keypoints", ends[0]):  # section II-C
        matches = find_matches(images, keypoints.result(), start.deformable, parameters, progress.advance)
        del keypoints
    with progress.stage("Dense registration", ends[1]):  # section II-D
        y, history = register_densely(images, start, matches, parameters, progress.advance)
    lacks_keypoints = bool(parameters.keypoint_weight) and not len(matches.fixed)
    return PiecewiseTransform(y, start.affine, None, matches, start.history + history, lacks_keypoints)
