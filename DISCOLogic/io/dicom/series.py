"""Sorts DICOM slices into stacks, each of which could be a scan, and picks the one that is meant."""

import re

import numpy as np

from ...errors import HeaderQuotingError, InputError
from ...runtime.notices import note, warn
from ...runtime.privacy import quoted
from ..source_image import capitalised
from .acquisitions import FEWEST_SLICES, Acquisition, Stack, acquisitions, grouped, in_order, repeats
from .slices import Slice

_HOW_TO_CHOOSE = "Choose one by its description, number or #position (--fixed-series, --moving-series or --series)."
_NUMBER = r"\d+(?:[.,]\d+)?"


def choose_stack(slices: list[Slice], series: str | None, described: str) -> Stack:
    """Choose the stack that `series` names, or else the only one that could be a scan, sorted along its normal."""
    stacks = find_stacks(slices, described)
    volumes = listed_volumes(stacks)
    if series is None:
        matches = [stack for stack in volumes if stack.slices[0].modality == "CT"] or volumes
    else:
        matches = _match_choice(volumes, str(series).strip().casefold(), {each.series_number for each in slices})
    if len(matches) != 1:
        cause = "" if series is None else f", of which {len(matches) or 'none'} match the choice"
        raise _choice_needed(volumes, f"{capitalised(described)} holds {len(volumes)} series{cause}")
    chosen = matches[0].slices
    if series is None and len(stacks) > 1:
        note(
            "series_chosen",
            f"Of the images in {described}, only one series ({summary(chosen)}) was used; the rest are no CT volume.",
        )
    first, number = chosen[0], str(series).strip()
    if number.isdecimal() and int(number) not in (int(first.series_number or -1), *_percentages(first.description)):
        warn(
            "series_guessed",
            f"No series in {described} has the number {number}, so the one whose description has it was taken "
            f"({summary(chosen)}).",
        )
    return checked_stack(matches[0], described)


def find_stacks(slices: list[Slice], described: str) -> list[Acquisition]:
    unique = list({(each.instance, each.frame, each.series_uid, each.position): each for each in slices}.values())
    if len(unique) < len(slices):
        note(
            "duplicate_slices",
            f"{capitalised(described)} holds {len(slices) - len(unique)} slices twice; each was used once.",
        )
    stacks = [acquisition for stack in _group_by_geometry(unique) for acquisition in acquisitions(stack)]
    stacks.sort(key=lambda stack: (stack.slices[0].series_number.zfill(12), stack.slices[0].listed_description))
    return stacks


def listed_volumes(stacks: list[Acquisition]) -> list[Acquisition]:
    """List the stacks among which "#1", "#2" and so on choose."""
    volumes = [stack for stack in stacks if len(stack.slices) >= FEWEST_SLICES]
    return volumes or [max(stacks, key=lambda stack: len(stack.slices))]


def checked_stack(acquisition: Acquisition, described: str) -> Stack:
    """Sort an acquisition along its normal, and refuse it if slices coincide."""
    chosen, overlapping = acquisition
    if overlapping:
        warn(
            "overlapping_slabs",
            f"{capitalised(described)} was taken in slabs that overlap. They were joined, and {overlapping} slice(s) "
            "of the overlap were left out. Check that all slabs show the same breath.",
        )
    if repeats(chosen):
        raise InputError(
            f"{capitalised(described)} has several slices at one position, and nothing tells their phases apart. "
            "Put each phase in a folder of its own. A cine scan must first be sorted into phases, as on the scanner."
        )
    return in_order(chosen)


def _choice_needed(volumes: list[Acquisition], cause: str) -> InputError:
    shown, storable = [], []
    for position, (stack, _) in enumerate(volumes, 1):
        shown.append(f"#{position} {quoted(stack[0].listed_description or 'no description')} ({summary(stack)})")
        storable.append(f"#{position} ({summary(stack)})")
    return HeaderQuotingError(*(f"{cause}: {'; '.join(listing)}. {_HOW_TO_CHOOSE}" for listing in (shown, storable)))


def _group_by_geometry(slices: list[Slice]) -> list[Stack]:
    groups = grouped(slices, lambda each: (each.series_uid, each.modality, each.shape))
    if len(groups) == len(slices) and all(each.frame == 0 for each in slices):
        # Some anonymisers and converters give every file a series UID of its own.
        groups = grouped(slices, lambda each: (each.series_number, each.description, each.modality, each.shape))
    stacks = []
    for group in groups:
        while group:
            planes = np.array([each.orientation + each.spacing for each in group])
            alike = np.abs(planes - planes[0]).max(axis=1) < 1e-3
            stacks.append([each for each, same in zip(group, alike, strict=True) if same])
            group = [each for each, same in zip(group, alike, strict=True) if not same]
    return stacks


def _match_choice(stacks: list[Acquisition], wanted: str, series_numbers: set[str]) -> list[Acquisition]:
    """Find the stacks that the user's choice names.

    A whole number is a series number, or else a phase's percentage, or else a whole word of a description.
    """
    number = _value(wanted) if re.fullmatch(_NUMBER, wanted) else None
    series_number = str(int(number)) if number is not None and number.is_integer() else None
    firsts = [stack.slices[0] for stack in stacks]
    texts = [(first.description.casefold(), first.listed_description.casefold()) for first in firsts]
    exact = [
        wanted in (f"#{position}", first.series_uid, *text) or first.series_number == series_number
        for position, (first, text) in enumerate(zip(firsts, texts, strict=True), 1)
    ]
    percentage = re.fullmatch(rf"({_NUMBER}) *%?", wanted)
    phases = [percentage is not None and _value(percentage[1]) in _percentages(text[0]) for text in texts]
    if any(exact):
        # "10.0" may mean series 10 as well as the phase "10.0%".
        is_in_doubt = series_number is not None and not wanted.isdecimal()
        matches = [named or (phase and is_in_doubt) for named, phase in zip(exact, phases, strict=True)]
    elif series_number in series_numbers or re.fullmatch(r"#\d+", wanted):
        return []
    elif any(phases):
        matches = phases
    elif series_number is not None:
        matches = [wanted in re.split(r"[^\w.,]+|_|[.,](?!\d)", text[0]) for text in texts]
    else:
        matches = [any(_contains_phrase(each, wanted) for each in text) for text in texts]
    return [stack for stack, matched in zip(stacks, matches, strict=True) if matched]


def _value(number: str) -> float:
    return float(number.replace(",", "."))


def _percentages(description: str) -> list[float]:
    return list(map(_value, re.findall(rf"({_NUMBER}) *%", description)))


def _contains_phrase(description: str, wanted: str) -> bool:
    """Search a description. A number is not found within a longer one: "0%" is no part of "50%"."""
    before = r"(?<!\d)(?<!\d[.,])" if wanted[:1].isdecimal() else ""
    after = r"(?!\d)" if wanted[-1:].isdecimal() else ""
    return bool(re.search(before + re.escape(wanted) + after, description))


def summary(stack: Stack) -> str:
    """Describe a stack in words that may be stored: no free text, and no UID, since many have the date in them."""
    number = f"number {stack[0].series_number}, " if stack[0].series_number else ""
    return f"{number}{stack[0].modality}, {len(stack)} slices"
