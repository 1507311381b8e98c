"""What a cohort costs, and whether a long run grows."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import psutil

import DISCOLogic as disco
from DISCOLogic.phantom import small_phantom

from .cases import Case
from .costs import warm_up
from .results import Results, cell, table
from .trials import PROJECT

_COHORT = 10_000
_WATCHED = {"run_mb": "The run's memory, MB", "all_mb": "All processes, MB", "temporary_mb": "Temporary disk, MB"}


def estimate(results: Results, cases: Sequence[Case], preset: str) -> None:
    """Processor time of a real `disco batch` with one thread a case, and its disk, scaled to 10,000 pairs."""
    warm_up()
    with tempfile.TemporaryDirectory(dir=results.folder) as name:
        folder, before, began = Path(name).resolve(), os.times(), time.perf_counter()
        subprocess.run(_batch(cases, folder, preset, "--threads", "1"), cwd=PROJECT, stdout=sys.stderr, check=True)
        after, seconds = os.times(), time.perf_counter() - began
        processor_seconds = after.children_user + after.children_system - before.children_user - before.children_system
        for case in cases:
            disco.load(folder / "out" / case.name).save(folder / "small" / case.name, small_outputs=True)
        each = {
            "core_seconds": processor_seconds / len(cases),
            "full_mb": _megabytes(folder / "out") / len(cases),
            "small_mb": _megabytes(folder / "small") / len(cases),
        }
    results.add({"method": preset, "cases": [case.name for case in cases], "seconds": seconds, **each})
    core_seconds, full, small = each.values()
    lines = [
        ["One pair", f"{core_seconds:.0f} core-seconds", f"{full:.1f} MB", f"{small:.1f} MB"],
        [f"{_COHORT:,} pairs", f"{core_seconds * _COHORT / 3600:.0f} core-hours"]
        + [f"{megabytes * _COHORT / 1000:.0f} GB" for megabytes in (full, small)],
    ]
    results.show(table([preset, "Processor time", "Disk", "Disk with --small-outputs"], lines))


def growth(results: Results, pairs: int, preset: str) -> None:
    """The peaks of memory and temporary disk in each third of a run over small phantoms."""
    warm_up()
    with tempfile.TemporaryDirectory(dir=results.folder) as name:
        folder = Path(name).resolve()
        cases = [Case(f"phantom{seed}", folder / f"phantom{seed}") for seed in range(pairs)]
        for seed, case in enumerate(cases):
            small_phantom(seed=seed).save(case.folder)
        temporary = [folder / "tmp", folder / "out" / ".disco-batch"]
        temporary[0].mkdir()
        peaks = [dict.fromkeys(_WATCHED, 0.0) for _ in range(3)]
        environment = {**os.environ, "TMPDIR": str(temporary[0])}
        with psutil.Popen(_batch(cases, folder, preset), cwd=PROJECT, env=environment, stdout=sys.stderr) as run:
            while run.poll() is None:
                peak = peaks[min(2, 3 * len(list(folder.glob("out/phantom*"))) // pairs)]
                with suppress(psutil.Error):
                    memory = [process.memory_info().rss / 1e6 for process in (run, *run.children(recursive=True))]
                    for key, value in zip(peak, (memory[0], sum(memory), _megabytes(*temporary)), strict=True):
                        peak[key] = max(peak[key], value)
                time.sleep(0.1)
        if run.returncode:
            raise RuntimeError(f"disco batch ended with status {run.returncode}.")
        left = _megabytes(*temporary)
    for third, peak in zip(("First third", "Second third", "Last third"), peaks, strict=True):
        results.add({"case": third, **peak})
    lines = [[row["case"], *(cell(row[key], 1) for key in _WATCHED)] for row in results.rows]
    results.show(table([f"Peak over {pairs} pairs", *_WATCHED.values()], lines), f"Left at the end: {left:.3f} MB.")


def _batch(cases: Sequence[Case], folder: Path, preset: str, *flags: str) -> list[str]:
    rows = [{"id": case.name, **case.files()} for case in cases]
    with open(folder / "cases.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(column for row in rows for column in row)))
        writer.writeheader()
        writer.writerows(rows)
    words = ["batch", str(folder / "cases.csv"), "-o", str(folder / "out"), "--preset", preset, *flags]
    return [sys.executable, "-m", "DISCOLogic", *words]


def _megabytes(*folders: Path) -> float:
    total = 0
    for parent, _, names in (level for folder in folders for level in os.walk(folder)):
        for name in names:
            with suppress(OSError):  # it has just been moved into place
                total += os.path.getsize(os.path.join(parent, name))
    return total / 1e6
