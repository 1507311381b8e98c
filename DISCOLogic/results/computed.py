"""A result that still has its scans, and can work out everything from them."""

import platform
import time
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numba
import numpy as np
import scipy
import SimpleITK as sitk

from ..analysis.common.legend import PASS
from ..analysis.jacobian_statistics import jacobian_statistics
from ..analysis.tre import TargetRegistrationErrors, measure_tre
from ..engine.piecewise import Alignment
from ..geometry.grid import to_xyz
from ..geometry.volume import LazyVolume, Volume
from ..io.images.nrrd_writer import write_nrrd
from ..io.points.landmarks import write_points
from ..norms import AIR_HU
from ..runtime import parallel
from ..runtime.notices import notice_record
from ..runtime.once import computed_once
from ..runtime.progress import Progress
from ..scan.pair import ScanPair
from ..transform.sliding import SlidingField
from ..transform.warp import warp
from ..version import __version__
from . import folder as layout
from .data import ResultData
from .result import Result

if TYPE_CHECKING:
    from ..analysis.findings import Analysis


class ComputedResult(Result):
    def __init__(
        self,
        pair: ScanPair,
        alignment: Alignment,
        landmarks: tuple[np.ndarray, np.ndarray] | None,
        record: dict[str, Any],
        thread_limit: int | None,
    ) -> None:
        data = ResultData(alignment.field, record, lambda role: getattr(pair, role).lungs.labels.image())
        super().__init__(data, thread_limit)
        self._pair, self._alignment, self._landmarks = pair, alignment, landmarks

    @computed_once
    def _analysis(self) -> "Analysis":
        from ..analysis.findings import analyse

        began = time.perf_counter()
        analysis = analyse(self._pair, self._alignment)
        self._add_timings({"Analysing": time.perf_counter() - began})
        return analysis

    @computed_once
    def _tre(self) -> TargetRegistrationErrors | None:
        return measure_tre(self._field, *self._landmarks, self._grids["moving"]) if self._landmarks else None

    @computed_once
    def _figures(self) -> dict[str, Any]:
        return {
            "keypoints": {"count": len(self._alignment.matches.fixed)},
            "jacobian": jacobian_statistics(self._field, self._pair.fixed.lungs.labels, self._pair.scale),
            **({"landmarks": self._tre.record()} if self._tre else {}),
        }

    def _keypoints(self, role: str) -> np.ndarray:
        return to_xyz(getattr(self._alignment.matches, role))

    def _lazy_warped(self) -> LazyVolume:
        return warp(self._pair.moving.as_read, self._field, self._grids["fixed"], outside=AIR_HU)

    def _warped(self) -> sitk.Image:
        return self._lazy_warped().image()

    def _map(self, name: str) -> sitk.Image:
        return self._analysis.map(name).image()

    def _summary(self, analysis: bool) -> dict[str, Any]:
        findings = self._analysis.record() if analysis else {}
        for key, more in notice_record(self._analysis.notices if analysis else ()).items():
            findings[key] = self._record[key] + more
        head = {"format_version": layout.FORMAT_VERSION, "versions": versions()}
        return {**head, **self._record, **self._figures, **findings}

    def _write(self, folder: Path, analysis: bool, small_outputs: bool, progress: Progress) -> dict[str, Any]:
        """Write every file but the record, and return that.

        Each stage begins work that the next one waits for, so a stage's time is how long it held up the run.
        """
        with ExitStack() as beside:
            with progress.stage("Analysing" if analysis else "Measuring", 0.6 if analysis else 0.35):
                write_scans = partial(self._write_field_and_scans, folder, small_outputs)
                saving = beside.enter_context(
                    parallel.in_the_gaps(write_scans) if analysis else parallel.meanwhile(write_scans)
                )
                self._summary(analysis)
            with progress.stage("Saving", 0.9 if analysis else 1.0):
                drawing = beside.enter_context(parallel.meanwhile(self._draw_report)) if analysis else None
                if not small_outputs:  # only now: compressing can go on while drawing holds the GIL
                    self._write_jacobian(folder)
                if analysis:
                    write_analysis(folder, self._analysis, small_outputs)
                    progress.advance(0.6)
                saving.result()
            self._add_timings({"Saving": progress.timings["Saving"]})
            if drawing:
                with progress.stage("Writing the report", 1.0):
                    from ..report.page import write_report

                    write_report(folder / layout.REPORT, drawing.result(), self._summary(True))
                self._add_timings({"Writing the report": progress.timings["Writing the report"]})
        return self._summary(analysis)

    def _write_field_and_scans(self, folder: Path, small_outputs: bool) -> None:
        self._write_displacement(folder)
        if isinstance(self._field, SlidingField):
            write_nrrd(folder / layout.CHEST_PARTS, Volume(self._field.parts, self._field.grid).lazy())
        for role in self._grids:
            write_nrrd(folder / layout.MASKS[role], getattr(self._pair, role).lungs.labels.lazy())
            write_points(folder / layout.KEYPOINTS[role], getattr(self._alignment.matches, role))
        if not small_outputs:
            write_nrrd(folder / layout.WARPED, self._lazy_warped())

    def _draw_report(self) -> dict[str, Any]:
        from ..report.page import draw_report

        tre = self._tre
        is_brief = self._pair.is_of_cycle and self._analysis.quality.verdict == PASS  # its cycle's is the one to read
        return draw_report(self._analysis, (tre.before, tre.after) if tre else None, is_brief=is_brief)

    def _add_timings(self, seconds: dict[str, float]) -> None:
        self._record["timings"] = with_total({**self._record["timings"], **seconds})


def write_analysis(folder: Path, analysis: "Analysis", small_outputs: bool) -> None:
    layout.write_tables(folder, asdict(analysis.table))
    if small_outputs:
        return
    for name, file in layout.MAPS.items():
        write_nrrd(folder / file, analysis.map(name))
    layout.write_colour_table(folder)


def with_total(seconds: dict[str, float]) -> dict[str, float]:
    stages = {stage: round(value, 3) for stage, value in seconds.items() if stage != "total"}
    return {**stages, "total": round(sum(stages.values()), 3)}


def versions() -> dict[str, str]:
    libraries = {library.__name__: library.__version__ for library in (np, scipy, numba)}
    return {"DISCOLogic": __version__, "python": platform.python_version(), **libraries, "SimpleITK": sitk.__version__}
