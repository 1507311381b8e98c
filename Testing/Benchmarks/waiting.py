"""How long a user waits, beside ConvexAdam and beside the first release, and where the time goes."""

import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from DISCOLogic import InputError
from DISCOLogic.runtime.parallel import available_cores

from .cases import IMAGES, Case
from .measure import measure
from .methods import Method
from .results import Results, cell, table
from .trials import PROJECT, Figures, required

FIRST_RELEASE, PEER = "ac14ef1", "convexadam"
TODAY, RELEASE = "today", "release"
_REST = "Start, exit and the rest"


class Wait(NamedTuple):
    """The targets are speeds, as multiples of the peer's and of the first release's."""

    is_command: bool
    preset: str
    over_peer: float
    over_release: float

    def __str__(self) -> str:
        return f"{'disco register' if self.is_command else 'disco.register'}, {self.preset}"


WAITS = (
    Wait(True, "default", 8, 1.5),
    Wait(True, "fast", 14, 1.7),
    Wait(False, "default", 14, 1.9),
    Wait(False, "fast", 35, 1.7),
)


def waiting_times(results: Results, cases: Sequence[Case], release: str, peer: bool, repeats: int) -> None:
    """All take turns, so that a machine whose speed drifts favours none."""
    method = Method.parse(PEER) if peer else None
    for case in cases:
        if not set(IMAGES) <= set(case.files()):
            raise InputError(f"The case {case.name} needs both masks here. Give them, and leave out --segment.")
    with _source_of(release) as earlier:
        turns = [(wait, *version) for wait in WAITS for version in ((TODAY, PROJECT), (RELEASE, earlier))]
        for case in cases:
            print(f"{case.name}: one round that is not timed, to fill the caches", file=sys.stderr, flush=True)
            for wait, _, source in turns:
                _run(wait, case, source)
            for _ in range(repeats):
                for wait, version, source in turns:
                    results.add({"case": case.name, "method": f"{wait}, {version}", **_run(wait, case, source)})
                if method:
                    results.add(required(measure(method, case, available_cores())))
                results.show(*_tables(results.rows))


def _tables(rows: Sequence[Figures]) -> Iterator[str]:
    for case in dict.fromkeys(row["case"] for row in rows):
        runs: dict[str, list[Figures]] = {}
        for row in rows:
            if row["case"] == case:
                runs.setdefault(row["method"], []).append(row)
        yield f"## {case}"
        yield _speeds(runs)
        if PEER in runs:
            seconds, loading = (_median(runs[PEER], name) for name in ("seconds", "loading_seconds"))
            yield f"ConvexAdam took {seconds:.1f} s, without the {loading:.1f} s that loading it took."
        yield _stages(runs)


def _speeds(runs: dict[str, list[Figures]]) -> str:
    def against(other: list[Figures] | None, seconds: float, target: float) -> list[str]:
        speed = _median(other, "seconds") / seconds if other else None
        return [cell(speed, 2), f"{target:g}" + ("" if speed is None else ": met" if speed >= target else ": MISSED")]

    lines = []
    for wait in WAITS:
        today, release = runs[f"{wait}, {TODAY}"], runs[f"{wait}, {RELEASE}"]
        seconds = _median(today, "seconds")
        lines.append(
            [wait, cell(seconds, 2), cell(_median(release, "seconds"), 2)]
            + against(release, seconds, wait.over_release)
            + against(runs.get(PEER), seconds, wait.over_peer)
            + [cell(max(run["peak_gb"] for run in today), 2), cell(today[-1].get("folder_mb"), 0)]
        )
    speeds = ["Speed over the release", "Target", "Speed over ConvexAdam", "Target"]
    return table(["Timed", "Seconds", "Release, s", *speeds, "Peak GB", "Folder MB"], lines)


def _stages(runs: dict[str, list[Figures]]) -> str:
    """Of the run with the median time, so that the stages add up to it."""
    columns = {}
    for name in (f"{wait}, {version}" for version in (TODAY, RELEASE) for wait in WAITS):
        run = sorted(runs[name], key=lambda run: run["seconds"])[len(runs[name]) // 2]
        stages = {stage: seconds for stage, seconds in run["stage_seconds"].items() if stage != "total"}
        columns[name] = {_REST: run["seconds"] - sum(stages.values()), **stages}
    names = dict.fromkeys(stage for column in columns.values() for stage in column)
    lines = [[stage, *(cell(column.get(stage), 2) for column in columns.values())] for stage in names]
    return table(["Seconds", *columns], lines)


def _median(runs: Sequence[Figures], name: str) -> float:
    return statistics.median(run[name] for run in runs)


def _run(wait: Wait, case: Case, source: Path) -> Figures:
    if not wait.is_command:
        figures, printed = _python(source, Path(__file__).with_name("timed_call.py"), case.folder, wait.preset)
        return figures | json.loads(printed)
    with tempfile.TemporaryDirectory() as folder:
        out, scans = Path(folder, "out"), (case.files()[role] for role in ("fixed", "moving"))
        figures, _ = _python(source, "-m", "DISCOLogic", "register", *scans, "-o", out, "--preset", wait.preset)
        return figures | {
            "folder_mb": sum(file.stat().st_size for file in out.rglob("*")) / 1e6,
            "stage_seconds": json.loads((out / "result.json").read_bytes())["timings"],
        }


def _python(source: Path, *words: str | Path) -> tuple[Figures, bytes]:
    """The time and the peak of a Python process that takes DISCOLogic from `source`, and what it printed."""
    environment = {**os.environ, "PYTHONPATH": str(source)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start would compile the sources
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as complaints:
        began = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *words], cwd=source, env=environment, stdout=printed, stderr=complaints
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        printed.seek(0)
        complaints.seek(0)
        if status:
            raise RuntimeError(f"A run in {source} failed:\n{complaints.read().decode(errors='replace')}")
        peak_gb = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
        return {"seconds": seconds, "peak_gb": peak_gb}, printed.read()


@contextmanager
def _source_of(release: str) -> Iterator[Path]:
    """A folder that holds DISCOLogic: the one that is named, or a temporary one with that commit."""
    if Path(release, "DISCOLogic").is_dir():
        yield Path(release).resolve()
        return
    try:
        command = ["git", "archive", "--format=zip", "--end-of-options", release, "DISCOLogic"]
        archive = subprocess.run(command, cwd=PROJECT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise InputError(
            f"{release} is neither a commit that git finds nor a folder that holds DISCOLogic. Give one with --release."
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield Path(folder)
