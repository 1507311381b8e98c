"""Reads, segments and prepares each phase once, and pairs it with the reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.breath.pipeline import PhaseFacts
from ...engine.breath.slabs import Span
from ...engine.chest.scans import ChestPair, ChestScan
from ...io.phases.finding import Phase
from ...parameters import CHEST, Parameters
from ...scan.acquisition.sorting import SortingArtefact
from ...scan.canonical import both_chests, magnified_chest
from ...scan.masks.reader import LungMask
from ...scan.preparation import ExaminedScan, PreparedPair, examine, measured_scale, paired
from ...scan.segmentation.sides import coarse_mask
from ...scan.study import Study

_SAME_PLACE_MM, _SAME_VOXELS = 0.5, 0.1
_SAME_END_MM = 5.0


@dataclass(frozen=True, eq=False)
class PreparedPhase:
    examined: ExaminedScan
    mask: LungMask
    chest: ChestScan | None
    record: dict[str, Any]
    """Its part of a result's "inputs"."""
    warnings: list[str]

    @property
    def lung_ml(self) -> float:
        return np.count_nonzero(self.mask.labels.values) * self.mask.labels.voxel_ml

    def facts(self, reference: "PreparedPhase") -> PhaseFacts:
        """At the engine's scale."""
        both = self.examined, reference.examined
        own, other = (each.scan.image.grid for each in both)
        ends, references_ends = (np.divide(each.scan.field_of_view.z_range_mm, each.scale) for each in both)
        shortfalls_mm = (ends - references_ends) * (1, -1)
        if any(each.lungs.field_of_view for each in both):  # the lungs' volumes compare only if they are cut alike
            is_alike = own.matches(other, _SAME_PLACE_MM) and np.abs(shortfalls_mm).max() <= _SAME_END_MM
        else:
            is_alike = np.allclose(both[0].lungs.grid.spacing, both[1].lungs.grid.spacing, _SAME_VOXELS)
        artefacts = [artefact.scaled(1 / self.examined.scale).span_mm for artefact in self.examined.artefacts]
        beyond = zip(((-np.inf, ends[0]), (ends[1], np.inf)), shortfalls_mm, strict=True)
        unscanned = [span for span, short_mm in beyond if self.examined.lungs.field_of_view or short_mm > _SAME_END_MM]
        return PhaseFacts(self.lung_ml, artefacts, unscanned, is_alike and bool(self.chest) == bool(reference.chest))

    def with_artefacts(self, spans: Sequence[Span]) -> "PreparedPhase":
        """`spans` begin with those of `facts`, and go on with what the motion has shown."""
        known = self.examined.artefacts
        added = [SortingArtefact(span, span).scaled(self.examined.scale) for span in spans[len(known) :]]
        return replace(self, examined=replace(self.examined, artefacts=[*known, *added]))

    def as_moving(self) -> "PreparedPhase":
        """The reference, for its pair with itself."""
        record = {key.replace("fixed", "moving"): entry for key, entry in self.record.items()}
        return replace(self, record=record, warnings=[])


def prepare_phase(phase: Phase, parameters: Parameters, reference: PreparedPhase | None) -> PreparedPhase:
    """Without `reference`, this phase is to be it."""
    given = phase.scan_input("moving" if reference else "fixed")
    scan = given.read_scan()
    mask = given.segment(scan, reference.mask if reference else None)
    coarse = coarse_mask(mask.labels)
    scale = reference.examined.scale if reference else parameters.scale or measured_scale([mask.labels], [coarse])
    examined = examine(scan, mask.labels, coarse, scale)
    chest = None
    if parameters.region == CHEST:
        chest = magnified_chest(scan, examined.lungs, scale, parameters.chest_voxel_mm)
    return PreparedPhase(examined, mask, chest, given.record(scan, mask), given.warnings)


@dataclass(frozen=True, eq=False)
class PhasePair:
    """The reference as the fixed scan, and a phase as the moving one."""

    study: Study
    prepared: PreparedPair
    chests: ChestPair | None
    chest_warnings: list[str]

    @classmethod
    def of(cls, fixed: PreparedPhase, moving: PreparedPhase, parameters: Parameters) -> "PhasePair":
        scans, warnings = (fixed.examined.scan, moving.examined.scan), list[str]()
        study = Study(
            *scans, fixed.mask, moving.mask, None, fixed.warnings + moving.warnings, fixed.record | moving.record
        )
        chests = both_chests(fixed.chest, moving.chest, warnings) if parameters.region == CHEST else None
        return cls(study, paired([fixed.examined, moving.examined]), chests, warnings)
