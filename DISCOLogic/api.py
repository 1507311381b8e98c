"""The calls that the package offers."""

import os
from pathlib import Path
from typing import Any

import SimpleITK as sitk

from . import parallel
from .analysis.evidence import Registration
from .computed_result import ComputedResult, with_total
from .errors import InputError
from .notices import announce
from .parameters import PRESETS, Parameters
from .progress import Progress, ProgressCallback
from .result import Result
from .stored_result import StoredResult
from .study import Labels, ScanInput, Source, read_study
from .threads import limited_to

_ALIGNED = 0.85  # where the stages of `pipeline.align` end


def register(
    fixed: Source,
    moving: Source,
    fixed_mask: Source | None = None,
    moving_mask: Source | None = None,
    parameters: Parameters | None = None,
    progress: ProgressCallback | None = None,
    *,
    fixed_landmarks: Any = None,
    moving_landmarks: Any = None,
    landmark_convention: str | None = None,
    fixed_series: str | None = None,
    moving_series: str | None = None,
    mask_labels: Labels = None,
    fixed_labels: Labels = None,
    moving_labels: Labels = None,
    threads: int | None = None,
) -> Result:
    """Register two chest CT scans of one patient (Rühaak et al., IEEE TMI 2017). Bad input raises `InputError`.

    Args:
        fixed, moving: The scans, usually inhale and exhale: files, DICOM folders or SimpleITK images.
        fixed_mask, moving_mask: Their lungs, on any grid. A scan without a mask is segmented.
        parameters: By default `Parameters.preset("default")`.
        progress: Is called with the stage's name and the share done, from 0 to 1. An exception from it ends the run.
        fixed_landmarks, moving_landmarks: Files, or arrays (N, 3) in LPS mm. They only score the result.
        landmark_convention: What the landmarks' numbers mean, where a file does not say.
        fixed_series, moving_series: Which series to take from a DICOM folder that holds several.
        mask_labels: The names, numbers or ranges ("10-14") of the labels that are lung in both masks.
        fixed_labels, moving_labels: The same for one mask alone.
        threads: How many to use, here and in the result's methods. By default one for each core.
    """
    from .io.canonical import lung_scan  # `load` has no use for the engine
    from .pipeline import align

    parameters = Parameters() if parameters is None else parameters
    if not isinstance(parameters, Parameters):
        raise InputError(
            f'`parameters` cannot be {parameters!r}. Give a Parameters, such as Parameters.preset("fast").'
        )
    tracker = Progress((lambda stage, done: progress(stage, min(done / _ALIGNED, 1.0))) if progress else None)
    with limited_to(threads):
        study = read_study(
            ScanInput("fixed", fixed, fixed_series, fixed_mask, fixed_labels, fixed_landmarks),
            ScanInput("moving", moving, moving_series, moving_mask, moving_labels, moving_landmarks),
            mask_labels,
            landmark_convention,
            tracker,
        )
        announce(study.warnings)
        with tracker.stage("Preparing the scans", 0.1):
            pairs = [(study.fixed, study.fixed_mask.image), (study.moving, study.moving_mask.image)]
            fixed_lungs, moving_lungs = parallel.each(lambda pair: lung_scan(*pair), pairs)
        alignment = align(fixed_lungs, moving_lungs, parameters, tracker)
        announce(alignment.warnings)
        thread_count = parallel.thread_count()
    registration = Registration(
        fixed=study.fixed,
        moving=study.moving,
        fixed_mask=study.fixed_mask.image,
        moving_mask=study.moving_mask.image,
        fixed_label_names=study.fixed_mask.names,
        moving_label_names=study.moving_mask.names,
        displacement=alignment.displacement,
        fixed_keypoints=alignment.fixed_keypoints,
        moving_keypoints=alignment.moving_keypoints,
        keypoint_disagreement_mm=alignment.keypoint_disagreement_mm,
    )
    record = {
        "inputs": study.record,
        "preset": next((name for name in PRESETS if Parameters.preset(name) == parameters), None),
        "parameters": parameters.to_dict(),
        "threads": thread_count,
        "timings": with_total(tracker.timings),
        "warnings": [*study.warnings, *alignment.warnings],
    }
    return ComputedResult(registration, study.landmarks, record, threads)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder. The scans that it was made from are not needed."""
    return StoredResult(Path(folder))


def segment(scan: Source, *, series: str | None = None, threads: int | None = None) -> sitk.Image:
    """The lungs of a chest CT as labels on its grid: 1 is the right lung and 2 the left."""
    given = ScanInput("", scan, series)
    with limited_to(threads):
        mask = given.segment(given.read_scan())
    announce(given.warnings)
    return mask.image
