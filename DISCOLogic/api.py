"""The calls that the package offers."""

import os
from pathlib import Path
from tempfile import gettempdir
from typing import TYPE_CHECKING, Any

import SimpleITK as sitk

from .io.masks.segments import Labels
from .io.source_image import ImageSource
from .parameters import Parameters, given_or_default
from .results.cycle.cycle import Cycle
from .results.folder import checked_label
from .results.result import Result
from .results.stored import StoredResult
from .runtime.progress import Progress, ProgressCallback
from .runtime.scratch import ScratchFolder
from .runtime.threads import limited_to
from .scan.phases.finding import PhaseSources

if TYPE_CHECKING:
    from .scan.lobes.finder import LobeFinder


def register(
    fixed: ImageSource,
    moving: ImageSource,
    fixed_mask: ImageSource | None = None,
    moving_mask: ImageSource | None = None,
    parameters: Parameters | None = None,
    progress: ProgressCallback | None = None,
    *,
    fixed_landmarks: Any = None,
    moving_landmarks: Any = None,
    landmark_convention: str | None = None,
    fixed_series: str | None = None,
    moving_series: str | None = None,
    mask_labels: Labels | None = None,
    fixed_labels: Labels | None = None,
    moving_labels: Labels | None = None,
    lobes: bool = False,
    lobe_model: str | os.PathLike[str] | None = None,
    label: str | None = None,
    threads: int | None = None,
) -> Result:
    """Register two chest CT scans of one patient (Rühaak et al., IEEE TMI 2017). Bad input raises `InputError`.

    Args:
        fixed: The scan that stays in place, usually the inhale: a file, a DICOM folder or a SimpleITK image.
        moving: The scan that is aligned to it, usually the exhale.
        fixed_mask: The fixed scan's lungs, on any grid. Without it, they are segmented.
        moving_mask: The same for the moving scan.
        parameters: By default `Parameters.preset("default")`.
        progress: Is called with the stage's name and the share done, from 0 to 1. An exception from it ends the run.
        fixed_landmarks: Points in the fixed scan, as a file or an array (N, 3) in LPS mm. They only score the result.
        moving_landmarks: The same points in the moving scan, in the same order.
        landmark_convention: "lps", "ras", "voxel" or "dirlab", for landmarks whose file does not say.
        fixed_series: Which series to take from a DICOM folder that holds several, by description, number or #position.
        moving_series: The same for the moving scan.
        mask_labels: The names, numbers or ranges ("10-14") of the labels that are lung in both masks.
        fixed_labels: The same for the fixed mask alone.
        moving_labels: The same for the moving mask alone.
        lobes: Give figures by lobe. It needs the extra `lobes`, and changes neither the transform nor the other
            figures. Lobes that cannot be right are left out, with a warning.
        lobe_model: A folder with lungmask's weights, or their file, in place of a download. It implies `lobes`.
        label: A title for the report, which is stored with the result. No name of a file or folder is.
        threads: How many to use, here and in the result's methods. By default one for each core.
    """
    from .scan.reading import Source  # `load` has no use for these
    from .workflows.pair import register_pair

    sources = (
        Source("fixed scan", fixed, fixed_series, fixed_mask, fixed_labels, fixed_landmarks),
        Source("moving scan", moving, moving_series, moving_mask, moving_labels, moving_landmarks),
    )
    parameters, label, tracker = given_or_default(parameters), checked_label(label), Progress(progress)
    with limited_to(threads):
        finder = _lobe_finder(lobes, lobe_model, tracker)
        return register_pair(sources, parameters, tracker, mask_labels, landmark_convention, finder, label, threads)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder. The scans that it was made from are not needed.

    Args:
        folder: What `Result.save` or `disco register` wrote, in this or an earlier release.
    """
    return StoredResult(Path(folder))


def segment(
    scan: ImageSource,
    *,
    series: str | None = None,
    lobes: bool = False,
    lobe_model: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> sitk.Image:
    """Find the lungs of a chest CT, as labels on its grid: 1 is the right lung and 2 the left.

    Args:
        scan: A file, a DICOM folder or a SimpleITK image.
        series: Which series to take from a DICOM folder that holds several.
        lobes: Label the lobes instead: 1 left upper, 2 left lower, 3 right upper, 4 right middle and 5 right lower.
            It needs the extra `lobes`. Lobes that cannot be right raise `InputError`.
        lobe_model: As for `register`.
        threads: How many to use. By default one for each core.
        progress: As for `register`.
    """
    from .scan.reading import Source
    from .workflows.segment import segment_scan

    tracker = Progress(progress)
    with limited_to(threads):
        return segment_scan(Source("scan", scan, series), _lobe_finder(lobes, lobe_model, tracker), tracker).image()


def register_cycle(
    phases: PhaseSources,
    reference: int = 0,
    parameters: Parameters | None = None,
    progress: ProgressCallback | None = None,
    *,
    target: ImageSource | None = None,
    target_labels: Labels | None = None,
    label: str | None = None,
    threads: int | None = None,
) -> Cycle:
    """Register every phase of a 4DCT to one of them. Bad input raises `InputError`.

    The cycle lies in a temporary folder until it is saved.

    Args:
        phases: A folder of series or files, a 4-D file or image, or a list with one scan for each phase.
        reference: The phase that stays in place, counted from 0 in the breath's order.
        parameters: By default `Parameters.preset("default")`.
        progress: Is called with the stage's name and the share done, from 0 to 1. An exception from it ends the run.
        target: A mask, a segmentation or a structure set of the reference, whose path is measured and shown.
        target_labels: The names or numbers of the target's structures, if the file has several.
        label: A title for the report, which is stored with the result. No name of a file or folder is.
        threads: How many to use. By default one for each core.
    """
    from .workflows.cycle.run import write_cycle

    keeper = ScratchFolder(Path(gettempdir()), "disco-cycle-")
    try:
        write_cycle(keeper.path, phases, reference, parameters, progress, target, target_labels, threads, label)
    except BaseException:
        keeper.remove()
        raise
    return Cycle(keeper.path, keeper)


def load_cycle(folder: str | os.PathLike[str]) -> Cycle:
    """Open a cycle's folder. The scans that it was made from are not needed.

    Args:
        folder: What `Cycle.save` or `disco cycle` wrote.
    """
    return Cycle(Path(folder))


def _lobe_finder(lobes: bool, model: str | os.PathLike[str] | None, progress: Progress) -> "LobeFinder | None":
    if not lobes and model is None:
        return None
    from .scan.lobes.finder import LobeFinder

    return LobeFinder(model, progress)
