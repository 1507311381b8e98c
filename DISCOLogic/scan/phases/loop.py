"""Checks an order against the images: neighbours in a breath are alike, and the lungs fill once and empty once."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.volume import Volume
from .thumbnails import common_part, enclosed_air

_FEWEST_TO_CHECK = 4  # three phases make the same loop in any order
_HU_RANGE = (-1000, 200)  # so that contrast agent and metal count for little
_STRANGER = 2.0  # its nearest phase is further than so many times the usual phase's furthest
_UNRELATED_HU = 200.0  # from a phase to its nearest
_MOVING_SLICE = 0.25  # of the differences in the slice that changes most
# At 1, a breath with no hysteresis does as well to take all phases on its way out, and jump back. At 2, a tour avoids
# the long step across missing phases.
_STEP_POWER = 1.5
_DETOUR = 1.05  # an order is contradicted by a slice in which it is so much longer than the shortest tour
_MOST_SLICES = 0.6  # more than a sorting artefact takes up
_MOST_AIR_SWING = 1.3  # 1 for one rise and one fall
_AIR_NOISE = 0.02


class OrderCheck(NamedTuple):
    contradiction: str = ""
    """Why the images do not fit the order. Empty if they do, or cannot tell."""
    order: list[int] | None = None
    """After a contradiction, the loop that the images show, from the fullest inhale on. None if they show none."""
    strangers: Sequence[int] = ()
    """Those in `order` that are like no other. They were put in the loop's widest step."""


def check_order(thumbnails: Sequence[Volume]) -> OrderCheck:
    images = common_part(thumbnails)
    if len(images) <= len(thumbnails) / 2:
        return OrderCheck("they do not cover the same part of the patient")
    if len(images) < _FEWEST_TO_CHECK:
        return OrderCheck()
    by_slice = _distances(list(images.values()))
    if np.median(np.sort(by_slice.mean(-1), axis=1)[:, 1]) > _UNRELATED_HU:
        return OrderCheck("most of them resemble no other")
    alike = _without_strangers(by_slice.mean(-1))
    by_slice, indices = by_slice[np.ix_(alike, alike)], np.array(list(images))[alike]
    if len(indices) < _FEWEST_TO_CHECK or not by_slice.any():
        return OrderCheck()
    change = by_slice.mean((0, 1))
    by_slice = by_slice[..., change > _MOVING_SLICE * change.max()]
    costs = np.sqrt((by_slice**2).mean(-1)) ** _STEP_POWER
    air = np.array([enclosed_air(images[index]) for index in indices])
    given, best = np.arange(len(indices)), shortest_tour(costs)
    if np.mean(_steps(by_slice, given).sum(0) > _DETOUR * _steps(by_slice, best).sum(0)) > _MOST_SLICES:
        contradiction = "neighbours in that order do not resemble each other"
    elif not _is_one_breath(air):
        contradiction = "the air in the lungs rises and falls more than once"
    else:
        return OrderCheck()
    if not _is_one_breath(air[best]):
        return OrderCheck(contradiction)
    best = np.roll(best, -int(air[best].argmax()))
    if air[best].argmin() < len(best) / 2:  # breathing out usually takes the longer
        best = np.roll(best[::-1], 1)
    order, widest = indices[best].tolist(), int(_steps(costs, best).argmax()) + 1
    strangers = [index for index in range(len(thumbnails)) if index not in order]
    return OrderCheck(contradiction, order[:widest] + strangers + order[widest:], strangers)


def shortest_tour(costs: np.ndarray) -> np.ndarray:
    """Find a short closed tour: by nearest neighbours from several starts, improved by 2-opt and single moves."""
    starts = range(0, len(costs), 1 + len(costs) // 12)
    tours = [_improve_tour(_greedy_tour(costs, start), costs) for start in starts]
    return min(tours, key=lambda tour: _steps(costs, tour).sum())


def _greedy_tour(costs: np.ndarray, start: int) -> np.ndarray:
    tour = [start]
    while left := [index for index in range(len(costs)) if index not in tour]:
        tour.append(left[costs[tour[-1], left].argmin()])
    return np.array(tour)


def _improve_tour(tour: np.ndarray, costs: np.ndarray) -> np.ndarray:
    places = list(range(len(tour)))
    moves = np.array(
        [places]
        + [
            places[:first] + part + places[last + 1 :]
            for first, last in itertools.combinations(places, 2)
            for span in [places[first : last + 1]]
            for part in (span[::-1], span[1:] + span[:1], span[-1:] + span[:-1])
        ]
    )
    while True:
        tours = tour[moves]
        lengths = costs[tours, np.roll(tours, -1, 1)].sum(1)
        if lengths.min() >= lengths[0] * (1 - 1e-9):
            return tour
        tour = tours[lengths.argmin()]


def _steps(distances: np.ndarray, tour: np.ndarray) -> np.ndarray:
    return distances[tour, np.roll(tour, -1)]


def _distances(images: list[np.ndarray]) -> np.ndarray:
    """Compute the root mean square difference in HU, as (phase, phase, axial slice)."""
    clipped = [image.clip(*_HU_RANGE) for image in images]
    distances = np.zeros((len(images), len(images), len(images[0])))
    for a, b in itertools.combinations(range(len(images)), 2):
        distances[a, b] = distances[b, a] = np.sqrt(((clipped[a] - clipped[b]) ** 2).mean((1, 2)))
    return distances


def _without_strangers(distances: np.ndarray) -> np.ndarray:
    """Leave out what is far from all the rest, such as a scan of another patient."""
    ranked = np.sort(distances, axis=1)
    return np.flatnonzero(ranked[:, 1] <= _STRANGER * np.median(ranked[:, -2]))


def _is_one_breath(air: np.ndarray) -> bool:
    """Tell whether the air rises once and falls once. Any one phase may be off, as with a sorting artefact."""

    def swing(curve: np.ndarray) -> float:
        return float(np.abs(curve - np.roll(curve, 1)).sum() / 2 / (np.ptp(curve) + _AIR_NOISE * curve.mean() + 1e-9))

    return min(swing(np.delete(air, index)) for index in range(len(air))) <= _MOST_AIR_SWING
