"""Sorts DICOM slices into stacks, each of which could be a scan, and picks the one that is meant."""

from collections import defaultdict
from collections.abc import Callable, Hashable

import numpy as np

from ...errors import InputError
from ..source_image import capitalised
from .slices import Slice

Stack = list[Slice]

SAME_PLACE_MM = 0.01
_FEWEST_SLICES = 4
_HOW_TO_CHOOSE = "Choose one by its description, number or #position (--fixed-series, --moving-series or --series)."


def choose_stack(slices: list[Slice], series: str | None, described: str, warnings: list[str]) -> Stack:
    """The one stack that `series` names, or else the only one that could be a scan, in order along its normal."""
    unique = list({(each.instance, each.frame, each.series_uid, each.position): each for each in slices}.values())
    if len(unique) < len(slices):
        warnings.append(f"{capitalised(described)} holds {len(slices) - len(unique)} slices twice; each was used once.")
    stacks = [phase for stack in _by_geometry(unique) for phase in _by_phase(stack)]
    stacks.sort(key=lambda stack: (stack[0].series_number.zfill(12), stack[0].description))
    volumes = [stack for stack in stacks if len(stack) >= _FEWEST_SLICES] or [max(stacks, key=len)]
    if series is None:
        matches = [stack for stack in volumes if stack[0].modality == "CT"] or volumes
    else:
        matches = _matching(volumes, str(series).strip().casefold())
    if len(matches) != 1:
        listing = "; ".join(f"#{position} {_summary(stack)}" for position, stack in enumerate(volumes, 1))
        cause = "" if series is None else f", of which {len(matches) or 'none'} match the choice"
        raise InputError(f"{capitalised(described)} holds {len(volumes)} series{cause}: {listing}. {_HOW_TO_CHOOSE}")
    (chosen,) = matches
    if series is None and len(stacks) > 1:
        warnings.append(f"Of the images in {described}, only {_summary(chosen)} was used; the rest are no CT volume.")
    if _repeats(chosen):
        raise InputError(
            f"{capitalised(described)} has several slices at one position, and nothing tells their phases apart. "
            "Put each phase in a folder of its own."
        )
    return [chosen[position] for position in np.argsort(heights(chosen))]


def heights(stack: Stack) -> np.ndarray:
    """Each slice's position along the slices' normal."""
    normal = np.cross(stack[0].orientation[:3], stack[0].orientation[3:])
    return np.array([each.position for each in stack]) @ normal


def _grouped(slices: list[Slice], key: Callable[[Slice], Hashable]) -> list[Stack]:
    groups = defaultdict(list)
    for each in slices:
        groups[key(each)].append(each)
    return list(groups.values())


def _by_geometry(slices: list[Slice]) -> list[Stack]:
    groups = _grouped(slices, lambda each: (each.series_uid, each.modality, each.shape))
    if len(groups) == len(slices) and all(each.frame == 0 for each in slices):
        # Some anonymisers and converters give every file a series UID of its own.
        groups = _grouped(slices, lambda each: (each.series_number, each.description, each.modality, each.shape))
    stacks = []
    for group in groups:
        while group:
            planes = np.array([each.orientation + each.spacing for each in group])
            alike = np.abs(planes - planes[0]).max(axis=1) < 1e-3
            stacks.append([each for each, same in zip(group, alike, strict=True) if same])
            group = [each for each, same in zip(group, alike, strict=True) if not same]
    return stacks


def _repeats(stack: Stack) -> int:
    return int((np.diff(np.sort(heights(stack))) < SAME_PLACE_MM).sum())


def _by_phase(stack: Stack) -> list[Stack]:
    """A series that passes the same places more than once, split by the first tag that undoes it."""
    if _repeats(stack):
        for mark in range(len(_marks(stack[0]))):
            phases = _grouped(stack, lambda each, mark=mark: _marks(each)[mark])  # type: ignore[misc]
            if not any(map(_repeats, phases)) and max(map(len, phases)) >= _FEWEST_SLICES:
                return sorted(phases, key=lambda phase: _marks(phase[0])[mark].zfill(12))
    return [stack]


def _marks(each: Slice) -> tuple[str, ...]:
    return (each.series_number, each.description, *each.phases, str(each.path.parent))


def _matching(stacks: list[Stack], wanted: str) -> list[Stack]:
    exact = [
        stack
        for position, stack in enumerate(stacks, 1)
        if wanted in (f"#{position}", stack[0].series_number, stack[0].series_uid, stack[0].description.casefold())
    ]
    return exact or [stack for stack in stacks if wanted in stack[0].description.casefold()]


def _summary(stack: Stack) -> str:
    """No UID, since many have the date in them."""
    first = stack[0]
    number = f"number {first.series_number}, " if first.series_number else ""
    return f"'{first.description or 'no description'}' ({number}{first.modality}, {len(stack)} slices)"
