"""Registers every case of a table that has no up-to-date result yet."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from ..errors import InputError
from ..parameters import Parameters
from ..runtime.notices import warn
from ..runtime.privacy import quoted
from ..runtime.progress import Progress, ProgressCallback
from . import cluster, local
from .cases import Case, read_cases
from .fingerprints import CaseRecord, Settings, stamps
from .ids import fault_of
from .job import Job, Outcome, reason_for
from .output import Output, check_output, exclusive_output
from .summary import FAILED, NOT_RUN, CaseSummary, done_case, failed_case, with_cycle_figures, write_overview
from .tally import Tally

_OVERVIEW_SECONDS = 60


def run_batch(
    table: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    parameters: Parameters | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    lobes: bool = False,
    lobe_model: str | os.PathLike[str] | None = None,
    analysis: bool = True,
    small_outputs: bool = False,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
) -> list[CaseSummary]:
    """Register the cases of `table` into `out`, each in a process of its own, and return their rows of summary.csv.

    A case that fails is a row with the status "failed". InputError means that the table or the call is at fault.

    Args:
        table: A CSV file with the columns id, fixed and moving, or for cycles id and phases. Paths are relative to it.
        out: The folder for the results, summary.csv and index.html. A run that was cut short goes on from there.
        parameters: For every case. By default `Parameters.preset("default")`.
        scheduler: The address of a Dask scheduler whose workers see the same files. None runs on this machine.
        workers: How many cases this machine runs at once. By default as many as its cores and memory allow.
        threads: The threads of each case. By default the cores are shared out; on a cluster it is 1.
        lobes: As for `register`, for every pair.
        lobe_model: As for `register`.
        analysis: As for `Result.save`.
        small_outputs: As for `Result.save`.
        overwrite: Register every case again, even those that are up to date.
        progress: Is called with a line such as "3 of 10 cases done, about 5 min left", and the share that has ended.
    """
    _check_call(parameters, scheduler, workers=workers, threads=threads)
    settings = Settings((parameters or Parameters()).to_dict(), bool(analysis), bool(small_outputs))
    cases, root = read_cases(Path(table)), Path(out).resolve()
    check_output(root, Path(table))
    report = progress or (lambda text, fraction: None)
    if lobes or lobe_model is not None:
        cases = _with_lobes(cases, lobe_model, report)
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
        output = stack.enter_context(exclusive_output(root, lambda text: report(text, 0.0)))
        run = _CohortRun(cases, output, settings, overwrite, report)
        jobs = run.find_work()
        try:
            if client is None:
                plan = local.plan(len(jobs), *local.free_resources(), workers=workers, threads=threads)
                outcomes = local.run_locally(jobs, *plan)
            else:
                outcomes = cluster.run_on_cluster(jobs, client, threads or 1, run.say)
            with closing(outcomes):
                run.collect(outcomes)
        finally:
            run.write_overview()
        return run.rows[: len(cases)]


def _check_call(parameters: object, scheduler: object, **counts: object) -> None:
    if not isinstance(parameters, Parameters | None):
        raise InputError(f"parameters cannot be {parameters!r}. Give one such as Parameters.preset('fast').")
    if not isinstance(scheduler, str | None):
        raise InputError("The scheduler is given by its address. For a Dask cluster that is cluster.scheduler_address.")
    for name, count in counts.items():
        if count is not None and (not isinstance(count, int) or count < 1):
            raise InputError(f"{name} cannot be {count!r}. Give a whole number of 1 or more.")
    if scheduler is not None and counts["workers"]:
        raise InputError("A scheduler has its own workers. Leave out either --workers or --scheduler.")


def _with_lobes(cases: list[Case], model: str | os.PathLike[str] | None, progress: ProgressCallback) -> list[Case]:
    """Count the lobes and a named model among a pair's inputs, so that a change of either registers it again."""
    from ..scan.lobes.network import LobeNetwork
    from ..scan.lobes.weights import find_weights

    weights = find_weights(model, Progress(lambda stage, done: progress(stage, 0.0)))
    LobeNetwork(weights)  # a bad model is the call's fault, not each case's
    files = {} if model is None else {"lobe_model": weights.absolute()}
    return [
        case
        if case.is_cycle
        else dataclasses.replace(case, files=case.files | files, options=case.options | {"lobes": "yes"})
        for case in cases
    ]


def _warn_of_region(count: int) -> None:
    cases, them = ("1 finished case has", "it") if count == 1 else (f"{count} finished cases have", "them")
    warn(
        "registered_again",
        f"{cases} only the lungs registered, and will now be registered again for the whole chest. To keep {them}, "
        "stop this run and give --region lungs (the parameter `region`).",
    )


class _CohortRun:
    """Keeps the rows, the output folder and the progress in step."""

    def __init__(
        self,
        cases: Sequence[Case],
        output: Output,
        settings: Settings,
        overwrite: bool,
        progress: Callable[[str, float], None],
    ) -> None:
        self._cases, self._output, self._settings, self._overwrite = cases, output, settings, overwrite
        self._progress, self._tally = progress, Tally(len(cases))
        self._rows = {case.line: failed_case(case.id, NOT_RUN) for case in cases}
        self._unlisted: list[CaseSummary] = []
        self._redone_for_the_chest = 0

    @property
    def rows(self) -> list[CaseSummary]:
        """Those of the table, and then those of the other finished cases in the output."""
        rows = [*self._rows.values(), *self._unlisted]
        has_cycles = any(case.is_cycle for case in self._cases) or any("tidal_ml" in row.figures for row in rows)
        return list(map(with_cycle_figures, rows)) if has_cycles else rows

    def say(self, text: str) -> None:
        self._progress(text, self._tally.fraction)

    def write_overview(self) -> None:
        write_overview(self.rows, self._output.root, self._output.workspace)

    def find_work(self) -> list[Job]:
        """Settle the cases that need no registration, and return jobs for the others."""
        jobs = []
        for case in self._cases:
            self.say("Looking for finished cases")
            try:
                if job := self._job(case):
                    jobs.append(job)
            except Exception as error:
                self._settle(case, failure=reason_for(error))
        for folder in self._output.finished_besides(self._cases):
            with suppress(OSError, LookupError, TypeError):  # It is damaged, and not this run's to mend.
                self._unlisted.append(done_case(folder.name, folder))
        if self._unlisted:
            warn(
                "unlisted_cases",
                f"The summary and its medians include {len(self._unlisted)} finished case(s) that the table does not "
                "list. To drop one, move its folder out.",
            )
        if self._redone_for_the_chest:
            _warn_of_region(self._redone_for_the_chest)
        self._tally.start()
        return jobs

    def _job(self, case: Case) -> Job | None:
        out, settings = self._output.root, self._settings.for_case(case)
        if fault := case.fault or self._output.obstacle(case, overwrite=self._overwrite):
            self._settle(case, failure=fault)
            return None
        record = None if self._overwrite else CaseRecord.read(out / case.id)
        earlier = record.inputs if record and record.settings.serve(settings) else None
        if earlier and earlier.stamps == stamps(case, out):
            self._settle(case)
            return None
        if record and not earlier and record.settings.serve(settings.for_the_lungs()):
            self._redone_for_the_chest += 1
        return Job(case, settings, out, self._output.workspace, earlier.contents if earlier else None)

    def collect(self, outcomes: Iterable[tuple[Job, Outcome]]) -> None:
        self.say(str(self._tally))
        written = self._write_interim()
        for job, outcome in outcomes:
            try:
                self._settle(job.case, outcome.failure or self._keep(job.case, outcome), bool(outcome.folder))
            except Exception as error:
                self._settle(job.case, failure=reason_for(error))
            if outcome.log:
                warn("case_output", f"Case {job.case.id!r} printed:\n{outcome.log}")
            self.say(str(self._tally))
            if time.monotonic() - written > _OVERVIEW_SECONDS:
                written = self._write_interim()

    def _write_interim(self) -> float:
        with suppress(OSError):  # on Windows, while a spreadsheet has the summary open
            self.write_overview()
        return time.monotonic()

    def _keep(self, case: Case, outcome: Outcome) -> str:
        """Put a new result in place, or note that the earlier one still serves. Return what prevented that."""
        assert outcome.inputs is not None
        folder = self._output.root / case.id
        if obstacle := self._output.obstacle(case, overwrite=self._overwrite):
            return obstacle
        if outcome.folder:
            self._output.publish(case, outcome.folder, outcome.inputs, self._settings.for_case(case))
        elif record := CaseRecord.read(folder):
            dataclasses.replace(record, inputs=outcome.inputs).write(folder, self._output.workspace)
        else:
            return f"The case's folder {quoted(folder)} was changed during the run. Run it again."
        return ""

    def _settle(self, case: Case, failure: str = "", registered: bool = False) -> None:
        if failure and not fault_of(case.id) and CaseRecord.read(self._output.root / case.id):
            failure += " The case's folder holds the result of an earlier run."
        folder, paths = self._output.root / case.id, [*case.files.values(), self._output.root]
        row = failed_case(case.id, failure, paths) if failure else done_case(case.id, folder)
        self._rows[case.line] = row
        self._tally.add(failed=row.status == FAILED, registered=registered)
