"""The steps from a 4DCT to its folder. Each phase takes those of a pair, with the reference as the fixed scan."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ...analysis.common.legend import FAIL, VERDICTS
from ...engine.cycle.pipeline import PHASES_AT_ONCE, PhaseFacts, register_phases
from ...engine.piecewise import PiecewiseTransform
from ...errors import InputError
from ...geometry.resample import interpolated
from ...geometry.volume import Volume
from ...io.images.nrrd_writer import write_nrrd
from ...io.masks.segments import Labels
from ...io.source_image import ImageSource
from ...parameters import CHEST, LUNGS, Parameters, given_or_default, parameter_record
from ...report.cycle import Frame, Views, write_cycle_report
from ...results import folder as layout
from ...results.assembly import describe_inputs, make_result, path_of
from ...results.computed import versions, with_total
from ...results.cycle.verdict import by_phase, judge_cycle, time_weights
from ...results.folder import checked_label, write_record
from ...runtime import parallel
from ...runtime.notices import Notice, announce, collected, notice_record
from ...runtime.progress import Progress, ProgressCallback
from ...runtime.threads import limited_to
from ...scan.acquisition.sorting import SortingArtefact
from ...scan.pair import ScanPair
from ...scan.phases.finding import Phase, PhaseSources, find_phases
from ...scan.scan import Scan
from ...transform.warp import warp
from . import figures, maps
from .disk_cache import DiskCache
from .phases import read_phase, source_of
from .target import read_target

Outcome = TypeVar("Outcome")


def write_cycle(
    folder: Path,
    sources: PhaseSources,
    reference: int,
    parameters: Parameters | None,
    progress: ProgressCallback | None,
    target_source: ImageSource | None,
    target_labels: Labels | None,
    threads: int | None,
    label: str | None = None,
) -> None:
    """Do what `register_cycle` does, straight into an empty folder, which is left unfinished if it fails."""
    parameters, tracker, label = given_or_default(parameters), Progress(progress), checked_label(label)
    if target_source is None and target_labels is not None:
        raise InputError("Labels were chosen for the target, but there is no target. Give its file too.")
    scratch = TemporaryDirectory(dir=folder, ignore_cleanup_errors=True)
    # BLAS is limited once for all phases, since `solve` would otherwise set and restore it from several threads.
    with scratch, limited_to(threads), threadpool_limits(1, "blas"), collected() as notices:
        with tracker.stage("Finding the phases", 0.04):
            phases = find_phases(sources)
        with tracker.stage("Preparing the reference", 0.07):
            run = _Run(phases, _checked(reference, len(phases)), parameters, Path(scratch.name), tracker, label)
        target = None if target_source is None else run.read_target(target_source, target_labels)
        with tracker.stage("Segmenting the phases", 0.22):
            facts = run.read_phases()
        with tracker.stage("Registering the phases", 0.55):
            transforms = run.register(facts)
        with tracker.stage("Checking and saving the phases", 0.9):
            saved = run.save_phases(transforms, folder, target)
        with tracker.stage("Making the maps", 0.98):
            record = run.describe(saved, target) | notice_record(notices)
            record["inputs"] = {"target": {"path": path_of(target_source)}} if target else {}
            images = run.write_maps(record, folder)
        with tracker.stage("Writing the report", 1.0):
            record["timings"], frames = with_total(tracker.timings), [each.frame for each in saved]
            write_cycle_report(folder / layout.REPORT, run.views, frames, record, target=target, **images)
        write_record(folder, record | {"timings": with_total(tracker.timings)}, layout.CYCLE)


def _checked(reference: int, count: int) -> int:
    if not isinstance(reference, Integral) or not 0 <= reference < count:
        raise InputError(
            f"The reference cannot be {reference!r}. Give its place among the {count} phases, as a whole number from "
            f"0 to {count - 1}, and not its percentage."
        )
    return int(reference)


@dataclass(frozen=True, eq=False)
class _SavedPhase:
    """The little that is kept in memory of a phase whose result is written."""

    record: dict[str, Any]
    """Its entry in `cycle.json`, but for its weight."""
    region: str
    notices: list[Notice]
    """Those of its pair with the reference."""
    target_centre: np.ndarray | None
    frame: Frame


class _Run:
    """Holds the reference in memory, and the other phases on disk. Its methods are called in their order."""

    def __init__(
        self,
        phases: Sequence[Phase],
        reference: int,
        parameters: Parameters,
        scratch: Path,
        progress: Progress,
        label: str | None,
    ) -> None:
        self._phases, self._reference, self._parameters = phases, reference, parameters
        self._progress, self._label, self._scratch = progress, label, scratch
        self._scans, self._reading_notices = DiskCache[Scan](scratch / "phases"), dict[int, list[Notice]]()
        self._stray_slabs: list[list[SortingArtefact]] = [[] for _ in phases]
        with collected() as self._reading_notices[reference]:
            self._fixed, self._fixed_facts = read_phase(phases[reference], parameters, None)
        self._lungs = self._fixed.lungs.labels

    def read_target(self, source: ImageSource, labels: Labels | None) -> Volume:
        phase = self._phases[self._reference]
        return read_target(source, labels, self._lungs.grid, (phase.source, phase.series))

    def read_phases(self) -> list[PhaseFacts]:
        def read(index: int) -> PhaseFacts:
            if index == self._reference:
                return self._fixed_facts
            with collected() as self._reading_notices[index]:
                self._scans[index], facts = read_phase(self._phases[index], self._parameters, self._fixed)
            return facts

        return self._for_each_phase(read)

    def register(self, facts: Sequence[PhaseFacts]) -> list[PiecewiseTransform]:
        found = register_phases(self._pair, facts, self._reference, self._parameters, self._progress.advance)
        for slabs, known, (_, spans) in zip(self._stray_slabs, facts, found, strict=True):
            slabs += [SortingArtefact(span, span).scaled(self._fixed.scale) for span in spans[len(known.artefacts) :]]
        return [transform for transform, _ in found]

    def save_phases(
        self, transforms: Sequence[PiecewiseTransform], folder: Path, target: Volume | None
    ) -> list[_SavedPhase]:
        points = figures.sample_of(target) if target else None
        self.views = Views(self._fixed.image, self._lungs, None if points is None else points.mean(0))
        self._motion = maps.Motion(self._scratch, transforms[self._reference].joined_grid(self._fixed))
        saved = self._for_each_phase(lambda index: self._save_phase(index, transforms[index], folder, points))
        names = defaultdict(list)
        for each in saved:
            for notice in each.notices:
                names[notice].append((each.record["name"], notice.text))
        announce(replace(notice, text=by_phase(named, len(saved))[0]) for notice, named in names.items())
        return saved

    def describe(self, saved: Sequence[_SavedPhase], target: Volume | None) -> dict[str, Any]:
        """Give the record of `cycle.json`, as far as the phases decide it."""
        phases = [each.record for each in saved]
        counted = [each["verdict"] != FAIL or index == self._reference for index, each in enumerate(phases)]
        for phase, weight in zip(phases, time_weights([each["time"] for each in phases], counted), strict=True):
            phase["weight"] = round(float(weight), 6)
        breath = figures.breath_figures([each["lung_ml"] for each in phases], np.flatnonzero(counted).tolist())
        is_chest = all(each.region == CHEST for each, counts in zip(saved, counted, strict=True) if counts)
        return {
            "format_version": layout.CYCLE.format_version,
            "versions": versions(),
            "label": self._label,
            **parameter_record(self._parameters),
            "region": CHEST if is_chest else LUNGS,
            "scale": self._fixed.scale,
            "threads": parallel.thread_count(),
            "reference": self._reference,
            "phases": phases,
            **breath,
            "target": figures.target_figures(target, [each.target_centre for each in saved]) if target else None,
            "quality": judge_cycle(phases, self._reference, (breath["fullest"], breath["emptiest"])),
        }

    def write_maps(self, record: dict[str, Any], folder: Path) -> dict[str, Volume]:
        """Write the maps that take all phases, and add the lungs' amplitude to the record."""
        grid, motion, registered = self._lungs.grid, self._motion, self._lungs
        if record["region"] == CHEST and (chest := self._fixed.chest_image(self._parameters.chest_voxel_mm)):
            registered = chest.anatomy.body.scaled(self._fixed.scale)
        weights = {index: each["weight"] for index, each in enumerate(record["phases"]) if each["weight"]}
        amplitude = interpolated(motion.amplitude(list(weights)), grid)
        amplitude.values[warp(registered, None, grid, nearest=True).computed().values == 0] = 0
        record["lung_amplitude_mm"] = figures.amplitude_figures(amplitude.linear_at(figures.sample_of(self._lungs)))
        ends = record["fullest"], record["emptiest"]
        images = {
            "midposition": maps.midposition(motion, weights, self._scan, self._stray_slabs, grid),
            "amplitude": amplitude,
            "ventilation": maps.ventilation(motion, ends, [self._scan(end).field_of_view for end in ends], self._lungs),
        }
        for name, image in images.items():
            write_nrrd(folder / layout.CYCLE_MAPS[name], image.lazy())
        return images

    def _for_each_phase(self, task: Callable[[int], Outcome]) -> list[Outcome]:
        done: list[int] = []

        def counted(index: int) -> Outcome:
            outcome = task(index)
            done.append(index)
            self._progress.advance(len(done) / len(self._phases))
            return outcome

        return parallel.each(counted, range(len(self._phases)), PHASES_AT_ONCE)

    def _scan(self, index: int) -> Scan:
        return self._fixed if index == self._reference else self._scans[index]

    def _pair(self, index: int) -> ScanPair:
        slabs = self._stray_slabs[self._reference], self._stray_slabs[index]
        return ScanPair(self._fixed, self._scan(index), self._parameters, is_of_cycle=True, stray_slabs=slabs)

    def _save_phase(
        self, index: int, transform: PiecewiseTransform, folder: Path, target_points: np.ndarray | None
    ) -> _SavedPhase:
        phase, pair = self._phases[index], self._pair(index)
        with collected(hold=True) as of_pair:
            pair.flaws.warn()
            alignment = transform.join(pair)
        inputs = describe_inputs(pair, [source_of(self._phases[self._reference]), source_of(phase)])
        notices = dict.fromkeys([*self._reading_notices[self._reference], *self._reading_notices[index], *of_pair])
        result = make_result(
            pair, alignment, inputs, list(notices), self._label and f"{self._label}, phase {phase.name}"
        )
        with collected(hold=True):
            result.save(folder / layout.phase_folder(index), small_outputs=True)
        summary, y = result.summary(), alignment.field
        quality, is_sound = summary["quality"], summary["quality"]["verdict"] != FAIL
        self._motion.add(index, y)
        # The reference's lungs as the map takes them: a phase's own mask would shrink where its scan is cut off.
        mapped_ml = self._fixed.lungs.ml * summary["jacobian"]["mean"]
        record = {
            "name": phase.name,
            "time": round(phase.time, 6),
            "folder": layout.phase_folder(index),
            "path": phase.path,
            "series": phase.series,
            "given_index": phase.given_index,
            "lung_ml": round(mapped_ml if is_sound else pair.moving.lungs.ml, 1),
            "verdict": quality["verdict"],
            "reasons": [reason for reason in quality["reasons"] if reason not in VERDICTS.values()],
            "artefacts_mm": [np.round(each.span_mm, 1).tolist() for each in pair.flaws.artefacts[1]],
        }
        centre = y.map_points(target_points).mean(0) if target_points is not None and is_sound else None
        return _SavedPhase(record, result.region, of_pair, centre, self.views.frame(pair.moving.image, y))
