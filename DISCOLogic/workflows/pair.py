"""The steps from two scans to their result."""

from collections.abc import Sequence

from ..engine.pipeline import AROUND_LUNGS, solve
from ..io.masks.segments import Labels
from ..parameters import Parameters
from ..results.assembly import describe_inputs, make_result
from ..results.computed import ComputedResult
from ..runtime.notices import collected
from ..runtime.progress import Progress
from ..scan.lobes.finder import LobeFinder
from ..scan.pair import ScanPair
from ..scan.reading import Source, read_scans


def register_pair(
    sources: Sequence[Source],
    parameters: Parameters,
    progress: Progress,
    mask_labels: Labels | None,
    landmark_convention: str | None,
    lobe_finder: LobeFinder | None,
    label: str | None,
    threads: int | None,
) -> ComputedResult:
    """Read, pair and register two scans. The result analyses itself when it is first asked for a figure or saved."""
    with collected() as notices:
        scans, landmarks = read_scans(sources, mask_labels, landmark_convention, progress)
        if lobe_finder:
            scans = lobe_finder.divide(scans, sources, progress)
        with progress.stage("Preparing the scans", 0.12):
            pair = ScanPair(scans[0], scans[1], parameters)
            inputs = describe_inputs(pair, sources)
            pair.flaws.warn()
        transform = solve(pair, parameters, progress)
        with progress.stage(AROUND_LUNGS if transform.outside else "Dense registration", 1.0):
            alignment = transform.join(pair)
    pair.release_lung_images()
    return make_result(pair, alignment, inputs, notices, label, progress.timings, landmarks, threads)
