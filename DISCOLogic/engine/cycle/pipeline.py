"""All phases of a breath, registered to one of them.

The anchor, which is the phase furthest from the reference, is registered like any pair. It gives the sliding surface
and the pattern of the motion. The others follow, each from its neighbour, along both ways from the reference to the
anchor. Then their motion is filtered together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.resample import resample
from ...geometry.volume import Volume
from ...parameters import Parameters
from ...runtime import parallel
from ...scan.pair import ScanPair
from ...transform.field import DisplacementField
from ..folding import unfold
from ..following import predict_start
from ..piecewise import PiecewiseTransform
from ..pipeline import solve
from .phase_filter import filter_over_phases
from .slabs import PhaseMotion, Span

PHASES_AT_ONCE = 2
"""Enough to fill the time in which one of them uses a single thread, and no more, since each takes a pair's memory."""

_HANDICAP = 0.6  # a flawed phase is the anchor only if no other one goes so much of its way
_WORSE_FIT = 1.25
_AGREEMENT_MM, _FEWEST_KEYPOINTS = 5.0, 20


@dataclass(frozen=True)
class PhaseFacts:
    lung_volume: float
    artefacts: Sequence[Span]
    unscanned: Sequence[Span]
    """Below and above its scan, if that is short or cuts the lungs. Its motion there is also taken from the others."""
    is_like_reference: bool
    """In its voxels, its field of view and its chest wall. Else its volume and its fit tell nothing of the breath."""


def register_phases(
    pair_of: Callable[[int], ScanPair],
    facts: Sequence[PhaseFacts],
    reference: int,
    parameters: Parameters,
    advance: Callable[[float], None],
) -> list[tuple[PiecewiseTransform, Sequence[Span]]]:
    """Give each phase's maps, and its artefacts: those in its `facts`, and then those that the motion shows.

    `pair_of` gives the reference and a phase. No more than `PHASES_AT_ONCE` of those are held together.
    """
    walk = _Walk(pair_of, facts, reference, parameters, advance)
    anchor = walk.find_anchor()
    count = len(facts)
    ahead = [(reference + step) % count for step in range((anchor - reference) % count)]
    behind = [(reference - step) % count for step in range((reference - anchor) % count)]
    before = {way[step]: way[:step] for way in (ahead, behind) for step in range(1, len(way))}
    parallel.each_in_order(
        lambda phase: walk.follow(phase, anchor, before[phase]),
        sorted(before, key=lambda phase: len(before[phase])),
        [(earlier[-1], phase) for phase, earlier in before.items() if len(earlier) > 1],
        PHASES_AT_ONCE,
    )
    sound = sorted(walk.sound)
    unknown = [[*facts[phase].unscanned, *facts[phase].artefacts] for phase in sound]
    together = _filter_together([walk.found[phase] for phase in sound], unknown, sound.index(reference), walk.lungs)
    found = [(walk.found[phase], facts[phase].artefacts) for phase in range(count)]
    for phase, (transform, spans) in zip(sound, together, strict=True):
        found[phase] = transform, spans[len(facts[phase].unscanned) :]
    return found


class _Walk:
    lungs: Volume
    """The reference's mask."""

    def __init__(
        self,
        pair_of: Callable[[int], ScanPair],
        facts: Sequence[PhaseFacts],
        reference: int,
        parameters: Parameters,
        advance: Callable[[float], None],
    ) -> None:
        self._pair_of, self._facts, self._reference = pair_of, facts, reference
        self._parameters, self._advance = parameters, advance
        self._changes = np.array([each.lung_volume for each in facts]) - facts[reference].lung_volume
        self.found: dict[int, PiecewiseTransform] = {}
        self.sound = {reference}
        """The phases that may guide others."""

    def find_anchor(self) -> int:
        """Choose and register the anchor. A phase that turns out to be of another chest is passed over."""

        def rank(phase: int) -> tuple[bool, float]:
            facts = self._facts[phase]
            return not facts.is_like_reference, -abs(self._changes[phase]) * (_HANDICAP if facts.artefacts else 1)

        for anchor in sorted(set(range(len(self._facts))) - {self._reference}, key=rank):
            pair = self._pair_of(anchor)
            self.lungs = pair.fixed.lung_image.mask
            self._register_alone(anchor, pair, None)
            if anchor in self.sound:
                break
        self.found[self._reference] = predict_start(self.found[anchor], self.found[anchor], -1)
        return anchor

    def follow(self, phase: int, anchor: int, before: list[int]) -> None:
        """Register a phase from its neighbour. `before` are the phases from the reference up to this one."""
        if phase in self.found:
            return
        pair = self._pair_of(phase)
        if self._facts[phase].is_like_reference and self._changes[anchor]:
            neighbour = next(each for each in before[::-1] if each == self._reference or self._leads(each))
            share = np.clip((self._changes[phase] - self._changes[neighbour]) / self._changes[anchor], -1, 1)
            start = predict_start(self.found[neighbour], self.found[anchor], float(share))
            transform = solve(pair, self._parameters, start=start)
            if _misfit(transform) <= _WORSE_FIT * _misfit(self.found[anchor]):
                self._keep(phase, transform, is_sound=True)
                return
        self._register_alone(phase, pair, self.found[anchor])

    def _leads(self, phase: int) -> bool:
        return phase in self.sound and self._facts[phase].is_like_reference and not self._facts[phase].artefacts

    def _register_alone(self, phase: int, pair: ScanPair, anchor: PiecewiseTransform | None) -> None:
        transform = solve(pair, self._parameters)
        disagreement_mm = transform.matches.disagreement_mm
        is_sound = len(disagreement_mm) < _FEWEST_KEYPOINTS or bool(np.median(disagreement_mm) <= _AGREEMENT_MM)
        if is_sound:  # it ends as the others do, or the filter would take the difference for motion
            start = predict_start(transform, anchor or transform, 0)
            last = solve(pair, self._parameters, start=start)
            transform = replace(
                transform, cavity=last.cavity, outside=last.outside, history=transform.history + last.history
            )
        self._keep(phase, transform, is_sound)

    def _keep(self, phase: int, transform: PiecewiseTransform, is_sound: bool) -> None:
        self.found[phase] = transform
        if is_sound:
            self.sound.add(phase)
        self._advance(len(self.found) / len(self._facts))


def _misfit(transform: PiecewiseTransform) -> float:
    return next(level for level in transform.history[::-1] if level.stage == "lungs").energies[-1]


def _filter_together(
    phases: list[PiecewiseTransform], artefacts: Sequence[Sequence[Span]], reference: int, lungs: Volume
) -> list[tuple[PiecewiseTransform, Sequence[Span]]]:
    def motion_of(maps: list[DisplacementField], region: Volume) -> PhaseMotion:
        grid = maps[reference].grid
        known = (resample(region, grid).values > 0.5) & region.grid.contains(grid.points())
        return PhaseMotion(np.array([y.refined(grid).displacement for y in maps]), grid, known)

    def together(maps: list[DisplacementField], motion: PhaseMotion) -> list[DisplacementField]:
        """Filter the maps. Only the changes pass between the grids, so that a phase keeps its own detail."""
        changes = (
            filter_over_phases(motion.impute_motion(artefacts, reference), motion.grid, reference)
            - motion.displacements
        )
        return [unfold(y.plus(DisplacementField(motion.grid, u))) for y, u in zip(maps, changes, strict=True)]

    cavities = [each.cavity for each in phases]
    motion = motion_of(cavities, lungs)
    artefacts = motion.with_stray_slabs(artefacts)
    phases = [replace(each, cavity=y) for each, y in zip(phases, together(cavities, motion), strict=True)]
    outsides = [each.outside for each in phases if each.outside]
    if len(outsides) == len(phases):
        walls = [each.wall.y for each in outsides]
        walls = together(walls, motion_of(walls, outsides[reference].surface.anatomy.bones))
        phases = [
            replace(each, outside=replace(outside, wall=replace(outside.wall, y=y)))
            for each, outside, y in zip(phases, outsides, walls, strict=True)
        ]
    return list(zip(phases, artefacts, strict=True))
