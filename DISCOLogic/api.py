"""The calls that the package offers."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .io.masks.segments import Labels
from .io.source_image import ImageSource, describe
from .parameters import CHEST, Parameters, given_or_default
from .results.result import Result
from .results.stored import StoredResult
from .runtime.itk import sitk
from .runtime.old_notices import announce
from .runtime.progress import Progress, ProgressCallback
from .runtime.threads import limited_to
from .scan.study import ScanInput, checked_label, read_study

if TYPE_CHECKING:
    from .analysis.common.lungs import Lungs
    from .scan.lobes.finder import LobeFinder

_ALIGNED = 0.85  # where the stages of `pipeline.align` end
_DIVIDED = 3.0  # where finding the lobes ends, which takes longer than all else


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
    from .engine.pipeline import align
    from .results.assembly import lungs_to_analyse, result_of
    from .scan.canonical import chest_pair  # `load` has no use for the engine
    from .scan.preparation import prepare

    parameters, label = given_or_default(parameters), checked_label(label)
    end = _DIVIDED if lobes or lobe_model is not None else _ALIGNED
    tracker = Progress((lambda stage, done: progress(stage, min(done / end, 1.0))) if progress else None)
    with limited_to(threads):
        finder = _lobe_finder(lobes, lobe_model, tracker)
        study = read_study(
            ScanInput("fixed", fixed, fixed_series, fixed_mask, fixed_labels, fixed_landmarks),
            ScanInput("moving", moving, moving_series, moving_mask, moving_labels, moving_landmarks),
            mask_labels,
            landmark_convention,
            tracker,
        )
        announce(study.warnings)
        with tracker.stage("Preparing the scans", 0.1):
            scans, masks = (study.fixed, study.moving), (study.fixed_mask.labels, study.moving_mask.labels)
            pair = prepare(scans, masks, parameters.scale)
        announce(pair.flaws.warnings())
        fallback = list[str]()
        find_chests = partial(chest_pair, scans, pair.lungs, pair.scale, parameters.chest_voxel_mm, fallback)
        lungs: list[Lungs] = []
        magnified, chests = align(
            pair.lungs[0],
            pair.lungs[1],
            parameters,
            tracker,
            find_chests if parameters.region == CHEST else None,
            spare_work=lambda: lungs.extend(() if finder else lungs_to_analyse(study, pair)),
        )
        pair.lungs.clear()
        alignment = magnified.scaled(pair.scale)
        announce([*fallback, *alignment.warnings])
        if finder:
            announced, study = len(study.warnings), finder.divided(study, tracker, _ALIGNED, _DIVIDED)
            announce(study.warnings[announced:])
        outcome = study, pair, chests, alignment, parameters, tracker.timings, fallback
        return result_of(*outcome, label=label, thread_limit=threads, lungs=lungs)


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
) -> "sitk.Image":
    """The lungs of a chest CT as labels on its grid: 1 is the right lung and 2 the left.

    Args:
        scan: A file, a DICOM folder or a SimpleITK image.
        series: Which series to take from a DICOM folder that holds several.
        lobes: Label the lobes instead: 1 left upper, 2 left lower, 3 right upper, 4 right middle and 5 right lower.
            It needs the extra `lobes`. Lobes that cannot be right raise `InputError`.
        lobe_model: As for `register`.
        threads: How many to use. By default one for each core.
        progress: As for `register`.
    """
    from .scan.acquisition.posture import posture_text
    from .scan.lobes.division import ImplausibleLobes
    from .scan.preparation import posture_of
    from .scan.segmentation.sides import coarse_mask

    given, tracker = ScanInput("", scan, series), Progress(progress)
    with limited_to(threads):
        finder = _lobe_finder(lobes, lobe_model, tracker)
        with tracker.stage("Segmenting the lungs", 0.1 if finder else 1.0):
            read = given.read_scan()
            mask = given.segment(read)
            posture = posture_of(read, coarse_mask(mask.labels))
        announce([*given.warnings, *([posture_text(posture, "the scan")] if posture else [])])
        try:
            return (finder.lobes(read.image, mask.labels, tracker, 1.0) if finder else mask).labels.image()
        except ImplausibleLobes as reason:
            raise InputError(
                f"The lobes found in {describe(scan, given.name)} cannot be trusted: {reason}. Segment the lungs "
                "without lobes, or take the lobes from another program."
            ) from None


def _lobe_finder(lobes: bool, model: str | os.PathLike[str] | None, progress: Progress) -> "LobeFinder | None":
    if not lobes and model is None:
        return None
    from .scan.lobes.finder import LobeFinder

    return LobeFinder(model, progress)
