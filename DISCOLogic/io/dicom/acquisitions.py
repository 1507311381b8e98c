"""Tells apart the acquisitions within one series: phases and repeats are kept apart, and slabs are joined."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from .slices import Slice

Stack = list[Slice]

FEWEST_SLICES = 4
_SAME_PLACE_MM = 0.01
_EVEN_STEPS_MM = 0.21  # positions may be rounded to 0.1 mm
_MOST_SLAB_OVERLAP = 0.25  # of the shorter slab


class Acquisition(NamedTuple):
    slices: Stack
    overlapping: int = 0
    """How many slices were left out where slabs overlap."""


class _Division(NamedTuple):
    parts: list[Stack]
    may_be_slabs: bool
    is_stated: bool
    """By a tag. Folders and instance numbers only hint at acquisitions."""


def heights(stack: Stack) -> np.ndarray:
    """Compute each slice's position along the slices' normal."""
    normal = np.cross(stack[0].orientation[:3], stack[0].orientation[3:])
    return np.array([each.position for each in stack]) @ normal


def in_order(stack: Stack) -> Stack:
    return [stack[position] for position in np.argsort(heights(stack), kind="stable")]


def repeats(stack: Stack) -> int:
    return int((np.diff(np.sort(heights(stack))) < _SAME_PLACE_MM).sum())


def grouped(slices: list[Slice], key: Callable[[Slice], Hashable]) -> list[Stack]:
    groups = defaultdict(list)
    for each in slices:
        groups[key(each)].append(each)
    return list(groups.values())


def acquisitions(stack: Stack) -> list[Acquisition]:
    """Divide a series that passes over the same stretch more than once, in the first way that undoes the repeats."""
    repeated = repeats(stack)
    for parts, may_be_slabs, is_stated in _divisions(stack):
        if len(parts) < 2 or max(map(len, parts)) < FEWEST_SLICES:
            continue
        left = sum(map(repeats, parts))
        if repeated:
            undoes_it = left < repeated if is_stated else left == 0
        else:
            undoes_it = _are_interleaved(parts) and (is_stated or all(map(_is_regular, parts)))
        if not undoes_it:
            continue
        if may_be_slabs and not left and (joined := _join_slabs(parts)):
            return [Acquisition(joined, len(stack) - len(joined))]
        return [acquisition for part in parts for acquisition in acquisitions(part)]
    return [Acquisition(stack)]


def _divisions(stack: Stack) -> Iterator[_Division]:
    def by(mark: Callable[[Slice], str]) -> list[Stack]:
        return sorted(grouped(stack, mark), key=lambda part: mark(part[0]).zfill(12))

    def tags(each: Slice) -> tuple[str, ...]:
        return (each.series_number, each.description, *each.phases)

    for tag in range(len(tags(stack[0]))):
        yield _Division(by(lambda each, tag=tag: tags(each)[tag]), False, True)  # type: ignore[misc]
    yield _Division(by(lambda each: each.acquisition), True, True)
    yield _Division(by(lambda each: str(each.path.parent)), True, False)
    if all(map(_is_regular, passes := _split_by_number(stack))):
        yield _Division(passes, True, False)
    for clock in range(len(stack[0].times)):
        yield _Division(_split_by_time(stack, clock), False, False)


def _split_by_time(stack: Stack, clock: int) -> list[Stack]:
    """Take the first slice in time at each position, then the second, and so on, if each ends before the next begins.

    They do not in a cine scan that was never sorted, where the table waits at each position for a breath.
    """
    ordered = in_order(stack)
    places = np.split(np.arange(len(stack)), np.flatnonzero(np.diff(heights(ordered)) >= _SAME_PLACE_MM) + 1)
    if len(set(map(len, places))) > 1:
        return [stack]
    times = np.array([each.times[clock] for each in ordered])
    moments = np.array([place[times[place].argsort()] for place in places]).T
    follow = (times[moments].max(axis=1)[:-1] < times[moments].min(axis=1)[1:]).all()
    return [[ordered[index] for index in moment] for moment in moments] if follow else [stack]


def _split_by_number(stack: Stack) -> list[Stack]:
    """Divide a stack by instance numbers, which run on while the table goes back, or start anew with each pass."""
    by_number = sorted(grouped(stack, lambda each: each.number), key=lambda alike: alike[0].number)
    if len(by_number) < FEWEST_SLICES or len(set(map(len, by_number))) > 1:
        return [stack]
    if len(by_number[0]) > 1:
        is_unclear = any(map(repeats, by_number))
        return [stack] if is_unclear else list(map(list, zip(*map(in_order, by_number), strict=True)))
    ordered = [alike[0] for alike in by_number]
    steps = np.diff(heights(ordered))
    starts = np.flatnonzero(steps * np.sign(np.median(steps)) < _SAME_PLACE_MM) + 1
    return [ordered[start:stop] for start, stop in itertools.pairwise([0, *starts, len(ordered)])]


def _is_regular(stack: Stack) -> bool:
    return len(stack) >= FEWEST_SLICES and bool(np.ptp(np.diff(np.sort(heights(stack)))) < _EVEN_STEPS_MM)


def _are_interleaved(parts: list[Stack]) -> bool:
    """Tell whether the parts' slices alternate. A part that only fills a gap in another is entered and left once."""
    owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    changes = np.count_nonzero(np.diff(owners[np.argsort(heights(list(itertools.chain(*parts))))]))
    return bool(changes > 2 * (len(parts) - 1))


def _join_slabs(parts: list[Stack]) -> Stack | None:
    """Join parts that follow each other and overlap only at their ends. In an overlap, the lower one counts."""
    slabs = sorted(map(in_order, parts), key=lambda slab: heights(slab)[0])
    joined = list(slabs[0])
    for lower, upper in itertools.pairwise(slabs):
        below, above = heights(lower), heights(upper)
        most = _MOST_SLAB_OVERLAP * min(np.ptp(below), np.ptp(above)) + _SAME_PLACE_MM
        if below[-1] - above[0] > most:
            return None
        half_step = np.ptp(above) / max(len(above) - 1, 1) / 2
        joined += itertools.compress(upper, above > below[-1] + max(half_step, _SAME_PLACE_MM))
    return joined
