"""One method on one case: its errors, its time from images in memory to the field, and its peak memory."""

import statistics
import time

import SimpleITK as sitk

import DISCOLogic as disco
from DISCOLogic.phantom import small_phantom
from DISCOLogic.runtime.progress import COMPILING

from .cases import Case
from .methods import Method
from .peers import PEERS
from .scoring import score
from .trials import Figures, in_new_process, peak_gb


def measure(method: Method, case: Case, threads: int, repeats: int = 1) -> Figures:
    """Of several runs, the one with the median time is kept."""
    runs = []
    for _ in range(repeats):
        figures = in_new_process(_peer if method.is_peer else _preset, method, case, threads)
        if figures.get("compiled"):  # that took time and memory, and the next process need not
            figures = in_new_process(_preset, method, case, threads)
        if figures.pop("compiled", False):
            figures = {"failure": "The kernels compile in every process. Point NUMBA_CACHE_DIR at a writable folder."}
        runs.append(figures)
        if "failure" in figures:
            break
    else:
        seconds = [run["seconds"] for run in runs]
        figures = runs[seconds.index(statistics.median_high(seconds))] | {"all_seconds": seconds}
    return {"case": case.name, "method": method.name, "peer": method.is_peer, "threads": threads, **figures}


def _preset(method: Method, case: Case, threads: int) -> Figures:
    stages: set[str] = set()

    def register(images: list[sitk.Image], parameters: disco.Parameters) -> "disco.Result":
        fixed, moving, fixed_mask, moving_mask = images
        return disco.register(
            fixed, moving, fixed_mask, moving_mask, parameters, lambda stage, _: stages.add(stage), threads=threads
        )

    def compiled() -> bool:
        return any(COMPILING in stage for stage in stages)

    parameters, phantom = method.parameters(), small_phantom()
    register([phantom.fixed, phantom.moving, phantom.fixed_mask, phantom.moving_mask], parameters.replace(iterations=1))
    if compiled():
        return {"compiled": True}
    pair, began = case.load(), time.perf_counter()
    result = register(pair.images, parameters)
    cost = {"seconds": time.perf_counter() - began, "peak_gb": peak_gb(), "compiled": compiled()}
    stage_seconds = {stage: seconds for stage, seconds in result.timings.items() if stage != "total"}
    figures = score(pair, result.displacement, None if pair.true_jacobian is None else result.jacobian())
    return {**cost, "stage_seconds": stage_seconds, "parameters": parameters.to_dict(), **figures}


def _peer(method: Method, case: Case, threads: int) -> Figures:
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
    began = time.perf_counter()
    register = PEERS[method.base](threads, **{name: int(value) for name, value in method.changes.items()})
    loading_seconds = time.perf_counter() - began
    pair, began = case.load(), time.perf_counter()
    grid, shifts = register(pair)
    cost = {"seconds": time.perf_counter() - began, "loading_seconds": loading_seconds, "peak_gb": peak_gb()}
    return {**cost, "parameters": method.changes, **score(pair, grid.displacement(shifts))}
