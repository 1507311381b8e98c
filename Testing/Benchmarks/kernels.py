"""How far the three largest kernels of a registration are from the limits of one core."""

import time
import timeit
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

import DISCOLogic as disco
from DISCOLogic.engine.keypoints import correlation_costs
from DISCOLogic.engine.terms import sampler
from DISCOLogic.geometry import bands
from DISCOLogic.runtime.lanes import LANES, load, registers, total
from DISCOLogic.runtime.notices import collected

from .cases import IMAGES, Case
from .results import Results, cell, table

MULTIPLY_ADDS, BYTES = "multiply-adds", "bytes"
_CHAINS, _TURNS = 12, 10**7
_BEYOND_CACHES_BYTES = 2**28


@dataclass(frozen=True)
class Kernel:
    title: str
    module: ModuleType
    name: str
    unit: str
    work: Callable[[dict[str, Any]], int]
    """The least that a call with these arguments must do."""


def _warped_bytes(call: dict[str, Any]) -> int:
    """For each voxel, one value is read, and a value and three slopes are written."""
    return int(call["first_strip"][call["stop"]] - call["first_strip"][call["start"]]) * LANES * 5 * 4


def _patch_products(call: dict[str, Any]) -> int:
    return len(call["members"]) * call["costs"][0].size * (2 * call["reach"] + 1) ** 3


KERNELS = (
    Kernel("Warping, in the dense terms", sampler, "_warp", BYTES, _warped_bytes),
    Kernel("Resampling", bands, "_apply_bands", BYTES, lambda call: call["source"].nbytes + call["target"].nbytes),
    Kernel("Correlating patches", correlation_costs, "_correlate", MULTIPLY_ADDS, _patch_products),
)


def against_limits(results: Results, cases: Sequence[Case], preset: str) -> None:
    limits, lines = _limits(), []
    for case in cases:
        _calls(case, preset)  # fills the caches
        for each, calls in zip(KERNELS, _calls(case, preset), strict=True):
            seconds, work = np.sum(calls, axis=0).tolist()
            limit = limits[each.unit]
            results.add({"case": case.name, "method": each.title, "seconds": seconds, "work": work, "limit": limit})
            rates = cell(work / seconds / 1e9, 1), cell(limit / 1e9, 1), cell(100 * work / seconds / limit, 0)
            lines.append([case.name, each.title, cell(seconds, 2), each.unit, *rates])
        results.show(table(["Case", "Kernel", "Seconds", "Work", "10⁹ a second", "Limit", "% of the limit"], lines))


def _calls(case: Case, preset: str) -> list[list[tuple[float, int]]]:
    """The seconds and the work of each call of each kernel, while a pair is registered and saved on one thread."""
    pair, calls = case.load(), [[] for _ in KERNELS]
    with ExitStack() as stack, collected(hold=True), TemporaryDirectory() as folder:
        for each, record in zip(KERNELS, calls, strict=True):
            stack.enter_context(patch.object(each.module, each.name, _timed(each, record)))
        images = (getattr(pair, name) for name in IMAGES)
        disco.register(*images, disco.Parameters.preset(preset), threads=1).save(Path(folder, "result"))
    return calls


def _timed(each: Kernel, record: list[tuple[float, int]]) -> Callable[..., None]:
    compiled = getattr(each.module, each.name)

    def call(*arguments: Any) -> None:
        began = time.perf_counter()
        compiled(*arguments)
        seconds = time.perf_counter() - began
        record.append((seconds, each.work(dict(zip(compiled.__code__.co_varnames, arguments, strict=False)))))

    return call


def _limits() -> dict[str, float]:
    def least_seconds(task: Callable[[], object]) -> float:
        return min(timeit.repeat(task, number=1, repeat=5))

    halves, (source, target) = np.full(3 * LANES, 0.5, np.float32), np.ones((2, _BEYOND_CACHES_BYTES), np.uint8)
    return {
        MULTIPLY_ADDS: _CHAINS * _TURNS * LANES / least_seconds(lambda: _multiply_and_add(halves, _TURNS)),
        BYTES: 2 * source.nbytes / least_seconds(lambda: np.copyto(target, source)),
    }


@numba.njit(fastmath=True)
def _multiply_and_add(values: np.ndarray, turns: int) -> float:
    """In registers alone, in enough independent chains to keep every unit busy."""
    chains, factor, summand = registers(_CHAINS), load(values, 0), load(values, LANES)
    for chain in range(_CHAINS):
        chains[chain] = load(values, chain)
    for _ in range(turns):
        for chain in range(_CHAINS):
            chains[chain] = chains[chain] * factor + summand
    for chain in range(1, _CHAINS):
        chains[0] += chains[chain]
    return total(chains[0])
