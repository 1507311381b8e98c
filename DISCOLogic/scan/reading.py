"""From what the user gives for a scan to a `Scan` with its lungs. All input is checked before the work starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..io.masks.segments import Labels
from ..io.points.landmarks import read_landmark_pair
from ..io.source_image import ImageSource, Opener, capitalised, describe
from ..runtime import parallel
from ..runtime.notices import collected
from ..runtime.progress import Progress
from .acquisition.ct import read_ct
from .correction import correct
from .lungs import Lungs
from .masks.reader import check_pair, read_mask
from .masks.region_names import is_anatomical
from .masks.search import accept_lungs, search_lungs
from .scan import Scan

Landmarks = tuple[np.ndarray, np.ndarray]
"""The same points in the fixed and in the moving scan."""
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Source:
    """The arguments that were given for one scan."""

    name: str
    """What messages call it, such as "fixed scan"."""
    scan: ImageSource
    series: str | None = None
    mask: ImageSource | None = None
    labels: Labels | None = None
    landmarks: Any = None
    opener: Opener | None = None

    @property
    def role(self) -> str:
        return self.name.removesuffix(" scan")

    @property
    def full_name(self) -> str:
        return describe(self.scan, self.name).removeprefix("the ")


def read_scan(source: Source, guide: Lungs | None = None) -> Scan:
    """Read one scan and find its lungs. The lungs of the patient's other scan may `guide` the search."""
    scan = _read_image(source)
    return scan.with_lungs(accept_lungs(scan, source.full_name, search_lungs(scan, source.full_name), guide))


def read_scans(
    sources: Sequence[Source], labels: Labels | None, convention: str | None, progress: Progress
) -> tuple[list[Scan], Landmarks | None]:
    """Read the fixed and the moving scan side by side, each with its mask or with the lungs that are found in it.

    `labels` holds for a mask that has no choice of its own, and `convention` for the landmarks.
    """
    _check_arguments(sources, labels)

    def read(side: int) -> tuple[Scan, Lungs | None]:
        scan = _read_image(sources[side])
        return scan, _read_mask(sources[side], scan, labels)

    def read_landmarks(masks: Sequence[Lungs | None]) -> Landmarks | None:
        if sources[0].landmarks is None:
            return None
        grids, lungs = [scan.image.grid for scan in scans], [mask.labels if mask else None for mask in masks]
        return read_landmark_pair(
            sources[0].landmarks, sources[1].landmarks, grids[0], grids[1], lungs[0], lungs[1], convention=convention
        )

    with progress.stage("Reading the input", 0.05):
        scans, masks = zip(*_for_both(read), strict=True)
        check_pair(scans, masks, [describe(source.mask, f"{source.role} mask") for source in sources])
    if not all(masks):
        with collected(hold=True):
            read_landmarks(masks)  # a bad list need not wait for the segmentation
        with progress.stage("Segmenting the lungs", 0.09):
            masks = _segment(sources, scans, masks)
    return [scan.with_lungs(mask) for scan, mask in zip(scans, masks, strict=True)], read_landmarks(masks)


def _read_image(source: Source) -> Scan:
    series = None if source.series is None else str(source.series)
    image = read_ct(source.scan, name=source.name, series=series, opener=source.opener)
    scan = correct(image, capitalised(describe(source.scan, source.name)))
    calibration = replace(scan.calibration, is_offset_known=image.is_offset_known)
    return replace(scan, calibration=calibration, patient_id=image.patient_id)


def _read_mask(source: Source, scan: Scan, shared_labels: Labels | None) -> Lungs | None:
    if source.mask is None:
        return None
    labels = shared_labels if source.labels is None else source.labels
    mask = read_mask(
        source.mask, scan, name=f"{source.role} mask", labels=labels, scan_source=(source.scan, source.series)
    )
    return replace(mask, names={label: name for label, name in mask.names.items() if is_anatomical(name)})


def _segment(sources: Sequence[Source], scans: Sequence[Scan], given: Sequence[Lungs | None]) -> tuple[Lungs, ...]:
    """Find the lungs that were not given. Each search may be mended from what the other scan has."""
    names = [source.full_name for source in sources]
    found = parallel.each(lambda side: given[side] or search_lungs(scans[side], names[side]), (0, 1))
    return tuple(
        _for_both(lambda side: given[side] or accept_lungs(scans[side], names[side], found[side], found[1 - side]))
    )


def _for_both(task: Callable[[int], Value]) -> list[Value]:
    """Run a task for both scans at once. When both are at fault, the fixed one's error is the one that is raised."""

    def attempt(side: int) -> Any:
        try:
            return task(side)
        except InputError as error:
            return error

    outcomes = parallel.each(attempt, (0, 1))
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            raise outcome
    return outcomes


def _check_arguments(sources: Sequence[Source], labels: Labels | None) -> None:
    for given, other in (sources, sources[::-1]):
        if given.landmarks is not None and other.landmarks is None:
            described = describe(given.landmarks, f"{given.role} landmarks")
            raise InputError(
                f"There are no {other.role} landmarks to go with {described}. Give both lists, or neither."
            )
        if given.labels is not None and given.mask is None:
            raise InputError(f"Labels were chosen for the {given.role} mask, but there is no such mask. Give it too.")
    if labels is not None and all(source.mask is None for source in sources):
        raise InputError("Mask labels were chosen, but there is no mask. Give the masks too.")
