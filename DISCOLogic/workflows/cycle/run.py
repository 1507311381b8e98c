"""The stages of a cycle's registration, from its phases to its folder."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ...analysis.common.legend import FAIL, VERDICTS
from ...engine.breath.pipeline import PHASES_AT_ONCE, PhaseFacts, Scans, register_breath
from ...engine.pipeline import Pieces
from ...geometry.resample import interpolated
from ...geometry.volume import Volume
from ...io.images.nrrd_writer import write_nrrd
from ...io.masks.segments import Labels
from ...io.phases.finding import Phase
from ...io.source_image import ImageSource
from ...parameters import CHEST, LUNGS, Parameters, parameter_record
from ...report.cycle import Frame, Views, write_cycle_report
from ...results.assembly import result_of
from ...results.computed import versions, with_total
from ...results.cycle import folder as layout
from ...results.cycle.verdict import by_phase, judge_cycle, time_weights
from ...results.folder import write_record
from ...runtime import parallel
from ...runtime.notices import collected
from ...runtime.old_notices import announce, listed_in
from ...runtime.progress import Progress
from ...scan.study import path_of
from ...transform.warp import warp
from . import figures, maps
from .disk_cache import Shelf
from .phases import PhasePair, PreparedPhase, prepare_phase
from .target import read_target

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class _FinishedPhase:
    """The little that is kept in memory of a phase whose result is written."""

    record: dict[str, Any]
    """Its entry in `cycle.json`, but for its weight."""
    region: str
    warnings: list[str]
    target_centre: np.ndarray | None
    frame: Frame


class Run:
    def __init__(
        self,
        phases: Sequence[Phase],
        reference: int,
        parameters: Parameters,
        scratch: Path,
        progress: Progress,
        warnings: list[str],
        label: str | None = None,
    ) -> None:
        self._phases, self._reference, self._parameters = phases, reference, parameters
        self._progress, self._warnings, self._label = progress, warnings, label
        self._scratch, self._shelf = scratch, Shelf[PreparedPhase](scratch / "phases")
        with progress.stage("Preparing the reference", 0.07):
            self._fixed = prepare_phase(phases[reference], parameters, None)
        self._warn(self._fixed.warnings)
        self._lungs, self._scale = self._fixed.mask.labels, self._fixed.examined.scale
        self._lung_points = figures.sample_of(self._lungs)

    def write(self, folder: Path, target_source: ImageSource | None, target_labels: Labels | None) -> None:
        progress, target = self._progress, self._read_target(target_source, target_labels)
        target_points = figures.sample_of(target) if target else None
        with progress.stage("Segmenting the phases", 0.22):
            facts, warnings = zip(*self._for_each_phase(self._prepare), strict=True)
        self._warn(itertools.chain(*warnings))
        with threadpool_limits(1, "blas"):  # as in `align`
            with progress.stage("Registering the phases", 0.55):
                pieces = self._register(facts)
            with progress.stage("Checking and saving the phases", 0.9):
                centre = None if target_points is None else target_points.mean(0)
                views = Views(self._fixed.examined.scan.image, self._lungs, centre)
                grid = pieces[self._reference].joined_grid(self._fixed.examined.lungs).scaled(self._scale)
                self._motion = maps.Motion(self._scratch, grid)
                finished = self._for_each_phase(lambda k: self._finish(k, pieces[k], folder, views, target_points))
        sentences = ((each.record["name"], sentence) for each in finished for sentence in each.warnings)
        self._warn(by_phase(sentences, len(finished)))
        with progress.stage("Making the maps", 0.98):
            record = self._record(finished, target)
            record["inputs"] = {"target": {"path": path_of(target_source)}} if target else {}
            images = self._maps(record)
            record["lung_amplitude_mm"] = figures.amplitude_figures(images["amplitude"].linear_at(self._lung_points))
            for name, image in images.items():
                write_nrrd(folder / layout.MAPS[name], image.lazy())
        with progress.stage("Writing the report", 1.0):
            record["timings"] = with_total(progress.timings)
            frames = [each.frame for each in finished]
            write_cycle_report(folder / layout.REPORT, views, frames, record, target=target, **images)
        write_record(folder, record | {"timings": with_total(progress.timings)}, layout.CYCLE)

    def _warn(self, sentences: Iterable[str]) -> None:
        new = [sentence for sentence in sentences if sentence not in self._warnings]
        self._warnings += new
        announce(new)

    def _for_each_phase(self, task: Callable[[int], Outcome]) -> list[Outcome]:
        done: list[int] = []

        def counted(index: int) -> Outcome:
            outcome = task(index)
            done.append(index)
            self._progress.advance(len(done) / len(self._phases))
            return outcome

        return parallel.each(counted, range(len(self._phases)), PHASES_AT_ONCE)

    def _read_target(self, source: ImageSource | None, labels: Labels | None) -> Volume | None:
        if source is None:
            return None
        given, warnings = self._phases[self._reference].scan_input("fixed"), list[str]()
        with listed_in(warnings):
            target = read_target(source, labels, self._lungs.grid, (given.scan, given.series), warnings)
        self._warn(warnings)
        return target

    def _prepare(self, index: int) -> tuple[PhaseFacts, list[str]]:
        if index == self._reference:
            return self._fixed.facts(self._fixed), []
        self._shelf[index] = prepared = prepare_phase(self._phases[index], self._parameters, self._fixed)
        return prepared.facts(self._fixed), prepared.warnings

    def _prepared(self, index: int) -> PreparedPhase:
        return self._fixed.as_moving() if index == self._reference else self._shelf[index]

    def _scans_of(self, index: int) -> Scans:
        pair = PhasePair.of(self._fixed, self._prepared(index), self._parameters)
        return pair.prepared.lungs[0], pair.prepared.lungs[1], pair.chests

    def _register(self, facts: Sequence[PhaseFacts]) -> list[Pieces]:
        found = register_breath(self._scans_of, facts, self._reference, self._parameters, self._progress.advance)
        for index, (_, artefacts) in enumerate(found):
            if index == self._reference:
                self._fixed = self._fixed.with_artefacts(artefacts)
            elif len(artefacts) > len(facts[index].artefacts):
                self._shelf[index] = self._shelf[index].with_artefacts(artefacts)
        return [pieces for pieces, _ in found]

    def _finish(
        self, index: int, pieces: Pieces, folder: Path, views: Views, target_points: np.ndarray | None
    ) -> _FinishedPhase:
        phase, moving = self._phases[index], self._prepared(index)
        pair = PhasePair.of(self._fixed, moving, self._parameters)
        alignment = pieces.joined(pair.prepared.lungs[0]).scaled(self._scale)
        chests, y = pair.chests if pieces.outside else None, alignment.field
        label = self._label and f"{self._label}, phase {phase.name}"
        outcome = pair.study, pair.prepared, chests, alignment, self._parameters
        result = result_of(*outcome, {}, pair.chest_warnings, label=label, is_phase=True)
        with collected(hold=True):
            result.save(folder / layout.phase_folder(index), small_outputs=True)
        summary = result.summary()
        quality, is_sound = summary["quality"], summary["quality"]["verdict"] != FAIL
        self._motion.add(index, y)
        # The reference's lungs as the map carries them: a phase's own mask would shrink where its scan is cut off.
        carried_ml = self._fixed.lung_ml * summary["jacobian"]["mean"]
        record = {
            "name": phase.name,
            "time": round(phase.time, 6),
            "folder": layout.phase_folder(index),
            "path": phase.path,
            "series": phase.series,
            "given_index": phase.given_index,
            "lung_ml": round(carried_ml if is_sound else moving.lung_ml, 1),
            "verdict": quality["verdict"],
            "reasons": [reason for reason in quality["reasons"] if reason not in VERDICTS.values()],
            "artefacts_mm": [np.round(each.span_mm, 1).tolist() for each in moving.examined.artefacts],
        }
        warnings = result.warnings[len(pair.study.warnings) :]
        centre = y.map_points(target_points).mean(0) if target_points is not None and is_sound else None
        return _FinishedPhase(record, result.region, warnings, centre, views.frame(moving.examined.scan.image, y))

    def _record(self, finished: Sequence[_FinishedPhase], target: Volume | None) -> dict[str, Any]:
        phases = [each.record for each in finished]
        counted = [each["verdict"] != FAIL or index == self._reference for index, each in enumerate(phases)]
        for phase, weight in zip(phases, time_weights([each["time"] for each in phases], counted), strict=True):
            phase["weight"] = round(float(weight), 6)
        breath = figures.breath_figures([each["lung_ml"] for each in phases], np.flatnonzero(counted).tolist())
        is_chest = all(each.region == CHEST for each, counts in zip(finished, counted, strict=True) if counts)
        return {
            "format_version": layout.CYCLE.format_version,
            "versions": versions(),
            "label": self._label,
            **parameter_record(self._parameters),
            "region": CHEST if is_chest else LUNGS,
            "scale": self._scale,
            "threads": parallel.thread_count(),
            "reference": self._reference,
            "phases": phases,
            **breath,
            "target": figures.target_figures(target, [each.target_centre for each in finished]) if target else None,
            "warnings": self._warnings,
            "quality": judge_cycle(phases, self._reference, (breath["fullest"], breath["emptiest"])),
        }

    def _maps(self, record: dict[str, Any]) -> dict[str, Volume]:
        grid, chest = self._lungs.grid, self._fixed.chest
        weights = {index: each["weight"] for index, each in enumerate(record["phases"]) if each["weight"]}
        registered = chest.anatomy.body.scaled(self._scale) if chest and record["region"] == CHEST else self._lungs
        amplitude = interpolated(self._motion.amplitude(list(weights)), grid)
        amplitude.values[warp(registered, None, grid, nearest=True).computed().values == 0] = 0
        ends = record["fullest"], record["emptiest"]
        fields_of_view = [self._prepared(index).examined.scan.field_of_view for index in ends]
        return {
            "midposition": maps.midposition(self._motion, weights, lambda k: self._prepared(k).examined, grid),
            "amplitude": amplitude,
            "ventilation": maps.ventilation(self._motion, ends, fields_of_view, self._lungs),
        }
