"""From what a user gives as a 4DCT to its phases, in the order of the breath."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import SimpleITK as sitk

from ...errors import InputError
from ...geometry.volume import Volume
from ...io.source_image import ImageSource, NotCtError, Opener, capitalised, describe
from ...runtime.notices import warn
from .candidates import FEWEST_PHASES, Candidate, find_candidates
from .labels import Label, Labels, find_labels, stated_kinds
from .loop import check_order
from .thumbnails import projections, thumbnail

PhaseSources = ImageSource | Sequence[ImageSource]

_HOW_TO_LABEL = "Put each phase's percentage in the name of its file or folder, as in phase_30%"
_STEP_TOLERANCE = 0.15  # percentages are rounded, as in 0, 13, 25, 38
_WIDE_STEP = 1.75


@dataclass(frozen=True)
class Phase:
    """It holds no voxels, beyond referring to an image that was given in memory."""

    name: str
    """Fit to be stored: "30%" or "75% Ex" if a percentage is stated, and else its index in the breath."""
    time: float
    """Where it lies in the breath, in [0, 1)."""
    path: str | None
    series: str | None
    given_index: int
    """Its place in the list of scans that was given, or along the fourth axis."""
    _candidate: Candidate = field(repr=False, compare=False)

    @property
    def source(self) -> ImageSource:
        return self.path or self._candidate.source

    @property
    def opener(self) -> Opener | None:
        return self._candidate.opener


def find_phases(sources: PhaseSources) -> list[Phase]:
    """Find the phases in the breath's order.

    Each scan is read once, for a thumbnail, and its repairs are not reported.
    """
    is_list = isinstance(sources, Sequence) and not isinstance(sources, str | bytes)
    given: list = list(sources) if is_list else [sources]  # type: ignore[arg-type]
    described = describe(given[0], "input") if len(given) == 1 else "the list of phases"
    candidates = find_candidates(given)
    kinds = stated_kinds(candidates)
    for each, kind in kinds.items():
        each.leave_out(f"is labelled as {kind}")
    thumbnails = _thumbnails([each for each in candidates if each not in kinds])
    _check_count(len(thumbnails), described)
    labels = find_labels(list(thumbnails))
    if not _are_percentages(labels):
        found = list(thumbnails)
        for index, kind in projections(list(thumbnails.values())).items():
            found[index].leave_out(f"is {kind} of the other scans")
            del thumbnails[found[index]]
        labels = find_labels(list(thumbnails))
    _check_patient(list(labels))  # two patients' 4DCTs would otherwise be refused for their repeated percentages
    phases, labels = _in_stated_order(list(thumbnails), labels)
    _check_count(len(phases), described)
    _check_patient(phases)
    _check_repeats(phases, thumbnails)
    _check_frames_of_reference(phases)
    phases = _in_checked_order(phases, labels, thumbnails, described)
    if _are_percentages(labels):
        _note_gaps([labels[each] for each in phases], described)
        places = [(labels[each].name, labels[each].time) for each in phases]
    else:
        places = [(str(index), index / len(phases)) for index in range(len(phases))]
    return [
        Phase(name, time, _path(each), each.series, candidates.index(each), each)
        for each, (name, time) in zip(phases, places, strict=True)
    ]


def _path(candidate: Candidate) -> str | None:
    return None if isinstance(candidate.source, sitk.Image) else os.path.abspath(candidate.source)


def _are_percentages(labels: Labels) -> bool:
    return any(label.is_percentage for label in labels.values())


def _thumbnails(candidates: list[Candidate]) -> dict[Candidate, Volume]:
    thumbnails = {}
    for each in candidates:
        try:
            thumbnails[each] = thumbnail(each.read())
        except NotCtError:
            if not each.is_in_folder:
                raise
            each.leave_out("is no CT volume in Hounsfield units")
    return thumbnails


def _check_count(count: int, described: str) -> None:
    if count < FEWEST_PHASES:
        raise InputError(
            f"{capitalised(described)} holds {count} phase(s) of a CT, and a cycle takes at least {FEWEST_PHASES}. "
            "Give all phases of the 4DCT, or register two scans with `disco register`."
        )


def _check_patient(candidates: list[Candidate]) -> None:
    for part, tag in enumerate(("ID", "name")):
        values = {each: each.header.patient[part] for each in candidates if each.header}
        if pair := _odd_one(values):
            raise InputError(
                f"{capitalised(pair[0].described)} has another patient's {tag} than {pair[1].described}. "
                "Give the phases of one patient."
            )


def _check_frames_of_reference(phases: list[Candidate]) -> None:
    if pair := _odd_one({each: each.header.frame_of_reference for each in phases if each.header}):
        warn(
            "frame_of_reference",
            f"{capitalised(pair[0].described)} has another frame of reference than {pair[1].described}. Check that all "
            "phases belong to one 4DCT: a shift between them would count as breathing.",
        )


def _odd_one(values: dict[Candidate, str]) -> tuple[Candidate, Candidate] | None:
    """Find one with the rarest value and one with the commonest, if they differ. An empty value agrees with any."""
    stated = list(filter(None, values.values()))
    ranked = sorted(filter(values.get, values), key=lambda each: (stated.count(values[each]), values[each]))
    return (ranked[0], ranked[-1]) if len(set(stated)) > 1 else None


def _in_stated_order(candidates: list[Candidate], labels: Labels) -> tuple[list[Candidate], Labels]:
    """Return the phases, and the labels if their order rests on those."""
    are_percentages = _are_percentages(labels)
    unlabelled = [each for each in candidates if each not in labels]
    if not labels or not all(each.is_in_folder or (are_percentages and _path(each)) for each in unlabelled):
        return candidates, {}
    for each in unlabelled:
        each.leave_out("has no phase in its description or name, as the other scans do")

    def place(each: Candidate) -> float:
        return round(labels[each].time, 6) if are_percentages else labels[each].number

    phases = []
    ranked = sorted(labels, key=lambda each: (place(each), labels[each].direction == "Ex", labels[each].number))
    for _, (first, *others) in itertools.groupby(ranked, place):
        for previous, each in itertools.pairwise([first, *others]):
            if labels[each] == labels[previous]:
                label = f"are both phase {labels[each].name}" if are_percentages else "have the same phase number"
                raise InputError(
                    f"{capitalised(previous.described)} and {each.described} {label}, as with two reconstructions, "
                    "two 4DCTs or a scan given twice. Give each phase once, or put those of one 4DCT in a folder."
                )
            each.leave_out(f"is phase {labels[each].name}, the same moment as {labels[first].name}")
        phases.append(first)
    return phases, labels


def _check_repeats(phases: list[Candidate], thumbnails: dict[Candidate, Volume]) -> None:
    for first, second in itertools.combinations(phases, 2):
        a, b = thumbnails[first].values, thumbnails[second].values
        if a.shape == b.shape and np.abs(a - b).max() < 0.01:
            raise InputError(
                f"{capitalised(first.described)} and {second.described} are the same scan. Give each phase once."
            )


def _in_checked_order(
    phases: list[Candidate], labels: Labels, thumbnails: dict[Candidate, Volume], described: str
) -> list[Candidate]:
    contradiction, order, strangers = check_order([thumbnails[each] for each in phases])
    if not contradiction:
        return phases
    if _are_percentages(labels):
        warn(
            "phase_order",
            f"The images in {described} contradict their percentages: {contradiction}. The percentages were followed. "
            "Check the labels and the sorting of the 4DCT.",
        )
        return phases
    stated = "the order of their numbers" if labels else "the order given"
    if order is None:
        raise InputError(
            f"The phases in {described} cannot be ordered. They state no percentages, and the images contradict "
            f"{stated}: {contradiction}. Nor do they show one breath in another order. "
            f"{_HOW_TO_LABEL}, and check that all belong to one breath."
        )
    warn(
        "phase_order",
        f"The images in {described} contradict {stated}: {contradiction}. They were ordered by their likeness, from "
        f"the fullest inhale on: {', '.join(map(str, order))}, counting from 0. The direction of time is unknown, "
        "so the breath may run backwards.",
    )
    for index in strangers:
        warn("phase_order", f"{capitalised(phases[index].described)} is like no other phase, so its place is a guess.")
    return [phases[index] for index in order]


def _note_gaps(labels: list[Label], described: str) -> None:
    times = np.array([label.time for label in labels])
    steps = np.diff(times, append=times[0] + 1)
    usual = np.quantile(steps, 0.25, method="lower")
    counts = np.rint(steps / usual).astype(int)
    is_even = np.abs(steps / usual - counts).max() <= _STEP_TOLERANCE * counts.max() and counts.min() > 0
    for index, (label, step, count) in enumerate(zip(labels, steps, counts, strict=True)):
        between = f"between {label.name} and {labels[(index + 1) % len(labels)].name}"
        if is_even and count > 1:
            missing = [_label_at((label.time + step * k / count) % 1, label).name for k in range(1, count)]
            warn(
                "missing_phase",
                f"{capitalised(described)} has no phase {' or '.join(missing)}, so the breath has a gap {between}.",
            )
        elif not is_even and not label.direction and step > _WIDE_STEP * np.median(steps):
            warn("missing_phase", f"{capitalised(described)} has no phase {between}, so the breath has a gap there.")


def _label_at(time: float, like: Label) -> Label:
    time = round(time, 6) % 1
    if not like.direction:
        return Label(100 * time, True)
    return Label(200 * time, True, "In") if time <= 0.5 else Label(200 * (1 - time), True, "Ex")
