"""Reads the doses of a breath, checks that they can be summed, and finds the phase that each belongs to."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.volume import Volume
from ...io.dicom.files import may_be_dicom
from ...io.images.axes import tidy_axes
from ...io.images.sources import open_volume, single_layer
from ...io.rt.dose import Dose
from ...io.rt.inputs import read_rt_object
from ...io.rt.objects import RTDOSE, images_drawn_on, reading, series_drawn_on
from ...io.source_image import ImageSource, SourceImage, capitalised, describe
from ...runtime.notices import warn
from ...runtime.privacy import quoted
from ...scan.phases.candidates import Candidate
from ...scan.phases.labels import find_labels
from ..kinds import DOSE, SCAN
from ..propagation.propagator import guess_kind
from .data import CycleData

_MOST_PEAK_RATIO = 1.5
_CENTIGRAY = 100  # in a gray
_HIGHEST_PHASE_NUMBER = 100  # a higher one in a name is a date or part of a UID


@dataclass(frozen=True, eq=False)
class GivenDose:
    """It holds no voxels, and is read again when its phase's turn comes."""

    source: ImageSource
    described: str
    peak: float
    dicom: Dose | None

    def read(self, cycle: CycleData) -> Volume:
        return _read(self.source, self.described, cycle)[0]


def examine_doses(sources: Sequence[ImageSource], cycle: CycleData) -> list[GivenDose]:
    if len(sources) not in (1, len(cycle.phases)):
        raise InputError(
            f"There are {len(sources)} doses, and the cycle has {len(cycle.phases)} phases: {', '.join(cycle.names)}."
            " Give one dose for all phases, or one for each. For the beams of one dose, give their folder."
        )
    doses: list[GivenDose] = []
    for position, source in enumerate(sources):
        is_named = isinstance(source, str | os.PathLike) or len(sources) == 1
        described = describe(source, "dose" if is_named else f"dose at index {position}")
        image, dicom = _read(source, described, cycle)
        if (lungs := cycle.lungs) and not doses:
            lungs.check_image(SourceImage(image.values[..., None], image.grid), DOSE, described)
        headers = dicom and replace(dicom, image=SourceImage(np.empty((0, 0, 0, 1)), image.grid))
        doses.append(GivenDose(source, described, float(np.abs(image.values).max()), headers))
    _check_alike(doses)
    return doses


def _read(source: ImageSource, described: str, cycle: CycleData) -> tuple[Volume, Dose | None]:
    dicom = None
    if may_be_dicom(source):
        opened = read_rt_object(Path(source), (RTDOSE,), None, cycle.grid, described)
        if not isinstance(opened, Dose):
            raise InputError(f"{capitalised(described)} holds no RT Dose. Give the dose's file, or its beams' folder.")
        dicom = opened
    image = dicom.image if dicom else open_volume(source, described, None)
    image = single_layer(tidy_axes(image, described), described)
    if not dicom and guess_kind(image.values) == SCAN:
        raise InputError(f"{capitalised(described)} looks like a scan, and not like a dose. Check the file.")
    values = image.values.astype(np.float32, "C", copy=False)
    if unknown := np.count_nonzero(~np.isfinite(values)):
        warn("not_numbers", f"{capitalised(described)} has {unknown} voxels that are not numbers. They count as 0.")
        values = np.nan_to_num(values, posinf=0, neginf=0)
    return Volume(values, image.grid), dicom


def _check_alike(doses: Sequence[GivenDose]) -> None:
    stated = [(each.described, each.dicom) for each in doses if each.dicom]
    of_beams = [(described, dose) for described, dose in stated if dose.beams]
    for group, quality, cause in (
        (stated, "unit", "have different units. Export all in gray"),
        (stated, "type", "are of different types, such as physical and effective. Export all as one type"),
        (stated, "is_of_one_session", "are of one session and of the whole treatment. Export all as one or the other"),
        (of_beams, "beams", "are of different beams. Give the folder of a dose's beams, and not their files"),
    ):
        for described, dose in group[1:]:
            if getattr(dose, quality) != getattr(group[0][1], quality):
                raise InputError(f"{capitalised(group[0][0])} and {described} {cause}.")
    lowest, highest = (pick(doses, key=lambda each: each.peak) for pick in (min, max))
    if highest.peak > _MOST_PEAK_RATIO * lowest.peak:
        maxima = (
            f"The maximum of {highest.described} is {highest.peak:.4g}, and that of {lowest.described} is "
            f"{lowest.peak:.4g}."
        )
        if 0 < _CENTIGRAY / _MOST_PEAK_RATIO * lowest.peak < highest.peak:
            raise InputError(f"{maxima} So they seem to be in centigray and in gray. Give all in one unit.")
        warn("unlike_doses", f"{maxima} Check that each is the whole treatment's dose.")
    paths = [os.path.realpath(each.source) for each in doses if isinstance(each.source, str | os.PathLike)]
    if 1 < len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        warn("repeated_dose", f"The dose {quoted(twice)} was given for several phases. Check that this is meant.")


def check_frames(doses: Sequence[GivenDose], cycle: CycleData) -> None:
    """Check one dose for each phase, in the breath's order. A phase may have a frame of reference of its own."""
    for index in cycle.counted:
        dose = doses[index]
        if dose.dicom and (series := cycle.series):
            if len(set(doses)) > 1 and not series.shares_frame_with(dose.dicom.files[0]):
                series = cycle.phase_series[index] or series
            for file in dose.dicom.files:
                series.check_frame(file, dose.described)


def stated_phases(doses: Sequence[GivenDose], cycle: CycleData) -> tuple[dict[int, tuple[int, str]], bool]:
    """Give the phase that each dose says it is of, and how, by its position. Tell too whether their numbers rise."""
    candidates = [_candidate(each) for each in doses]
    labels = find_labels(candidates)
    numbers = [labels[each].time if labels[each].is_percentage else labels[each].number for each in labels]
    stated = {
        position: (cycle.names.index(labels[each].name), "by its name or description")
        for position, each in enumerate(candidates)
        if each in labels and labels[each].is_percentage and labels[each].name in cycle.names
    }
    witnesses = {position: _witnesses(each) for position, each in enumerate(doses)}
    for kind in range(2):
        # The doses of all phases often come from one plan, whose structure set then names one scan for them all.
        if len({each[kind][1] for each in witnesses.values() if each and each[kind][1]}) > 1:
            phases = {position: cycle.phase_of(each[kind][0]) for position, each in witnesses.items() if each}
            stated |= {
                at: (phase, "by the scan that it refers to") for at, phase in phases.items() if phase is not None
            }
    return stated, numbers == sorted(numbers) or max(numbers) > _HIGHEST_PHASE_NUMBER


def _witnesses(dose: GivenDose) -> list[tuple]:
    """List its plan's structure set and then the dose itself, each with the UIDs that it refers to."""
    with reading(dose.described):
        files = [dose.dicom.witness, dose.dicom.files[0]] if dose.dicom else []
        return [(file, frozenset(series_drawn_on(file.header) | images_drawn_on(file.header))) for file in files]


def _candidate(dose: GivenDose) -> Candidate:
    location = Path(os.path.abspath(dose.source)) if isinstance(dose.source, str | os.PathLike) else None
    with reading(dose.described):
        keys = "SeriesDescription", "DoseComment"
        description = " ".join(str(dose.dicom.files[0].header.get(key) or "") for key in keys) if dose.dicom else ""
    return Candidate(dose.source, "dose", location, description=description)
