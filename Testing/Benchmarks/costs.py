"""What threads, compiling, large scans, the analysis and the chest cost."""

import dataclasses
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from .cases import IMAGES, Case
from .measure import measure
from .methods import Method
from .results import Results, cell, table
from .trials import PROJECT, Figures, command, first_use, in_new_process, required


def thread_scaling(results: Results, cases: Sequence[Case], preset: str, counts: Sequence[int], repeats: int) -> None:
    lines = []
    for case in cases:
        rows = []
        for count in counts:
            rows.append(row := required(measure(Method(preset, preset), case, count, repeats)))
            results.add(row)
            gain = rows[0]["seconds"] / row["seconds"]
            lines.append([case.name, count, cell(row["seconds"], 1), cell(gain, 2), cell(row["mean_mm"], 6)])
            results.show(table(["Case", "Threads", "Seconds", "Speed-up", "Mean error, mm"], lines))


def compile_time(results: Results) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        for name in ("empty cache", "filled cache"):
            results.add({"method": name, **required(in_new_process(first_use, environment=cache))})
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "DISCOLogic", "--help"], cwd=PROJECT, capture_output=True, check=True)
    results.add({"method": "disco --help", "seconds": time.perf_counter() - began})
    first, later, help_text = (row["seconds"] for row in results.rows)
    header = ["Empty cache, s", "Filled cache, s", "Compiling, s", "disco --help, s"]
    results.show(table(header, [[cell(seconds, 2) for seconds in (first, later, first - later, help_text)]]))


def large_scans(results: Results, cases: Sequence[Case], preset: str, factors: Sequence[int]) -> None:
    lines = []
    warm_up()
    for case in cases:
        with tempfile.TemporaryDirectory(dir=results.folder) as folder:
            larger = Case(f"{case.name} refined {' × '.join(map(str, factors))}", Path(folder, "refined"))
            _save_refined(case, factors, larger.folder)
            rows = []
            for version in (case, larger):
                rows.append(row := _register(version, preset))
                results.add(row)
                ratio = row["process_seconds"] / rows[0]["process_seconds"]
                figures = (row["process_seconds"], ratio, row["peak_gb"], row["mean_mm"])
                lines.append([version.name, *(cell(figure, 2) for figure in figures)])
                results.show(table(["Case", "Seconds", "Time ratio", "Peak GB", "Mean error, mm"], lines))


def _save_refined(case: Case, factors: Sequence[int], folder: Path) -> None:
    pair = case.load()
    images = {name: refined(getattr(pair, name), factors, labels=name.endswith("mask")) for name in IMAGES}
    dataclasses.replace(pair, **images).save(folder)


def refined(image: sitk.Image, factors: Sequence[int], *, labels: bool) -> sitk.Image:
    """The same extent, with each voxel cut into `factors` along x, y and z."""
    cuts = np.array(factors)
    return sitk.Resample(
        image,
        size=(cuts * image.GetSize()).tolist(),
        interpolator=sitk.sitkNearestNeighbor if labels else sitk.sitkLinear,
        outputOrigin=image.TransformContinuousIndexToPhysicalPoint(0.5 / cuts - 0.5),
        outputSpacing=image.GetSpacing() / cuts,
        outputDirection=image.GetDirection(),
    )


def analysis_share(results: Results, cases: Sequence[Case], preset: str, threads: int, repeats: int) -> None:
    header = ["Case", "disco.register, s", "Command without analysis, s", "Command, s", "Analysis / disco.register"]
    lines = []
    warm_up()
    for case in cases:
        results.add(alone := required(measure(Method(preset, preset), case, threads, repeats)))
        seconds: dict[tuple[str, ...], list[float]] = {("--no-analysis",): [], (): []}
        for flags in [*seconds] * repeats:
            results.add(row := _register(case, preset, *flags, "--threads", str(threads)))
            seconds[flags].append(row["process_seconds"])
        bare, full = map(statistics.median, seconds.values())
        figures = (alone["seconds"], bare, full, (full - bare) / alone["seconds"])
        lines.append([case.name, *(cell(figure, 2) for figure in figures)])
        results.show(table(header, lines))


def chest_cost(results: Results, cases: Sequence[Case], preset: str, threads: int, repeats: int) -> None:
    """The two regions take turns, so that a machine whose speed drifts favours neither."""

    def call(case: Case, region: str) -> Figures:
        return required(measure(Method(region, preset, {"region": region}), case, threads))

    def whole_command(case: Case, region: str) -> Figures:
        row = _register(case, preset, "--region", region, "--threads", str(threads))
        return row | {"seconds": row["process_seconds"]}

    lines = []
    warm_up()
    for case, (title, run) in product(cases, {"disco.register": call, "The command": whole_command}.items()):
        for region in ("lungs", "chest") * repeats:
            results.add(run(case, region))
        by_region = [results.rows[first - 2 * repeats :: 2] for first in (0, 1)]
        lungs, chest = (statistics.median(row["seconds"] for row in rows) for rows in by_region)
        peaks = (max(row["peak_gb"] for row in rows) for rows in by_region)
        lines.append([case.name, title, *(cell(figure, 2) for figure in (lungs, chest, chest / lungs, *peaks))])
        results.show(table(["Case", "Timed", "Lungs, s", "Chest, s", "Ratio", "Lungs, GB", "Chest, GB"], lines))


def warm_up() -> None:
    required(in_new_process(first_use))


def _register(case: Case, preset: str, *flags: str) -> Figures:
    """The whole command, from starting Python to the written folder."""
    files = case.files()
    words = ["register", str(files.pop("fixed")), str(files.pop("moving")), "--preset", preset, *flags]
    words += [f"--{name.replace('_', '-')}={file}" for name, file in files.items()]
    with tempfile.TemporaryDirectory() as folder:
        figures = required(in_new_process(command, *words, "-o", str(Path(folder, "out"))))
        record = json.loads(Path(folder, "out", "result.json").read_bytes())
    found = {"mean_mm": record["landmarks"]["mean_mm"], "stage_seconds": record["timings"]}
    return {"case": case.name, "method": " ".join([preset, *flags]), **figures, **found}
