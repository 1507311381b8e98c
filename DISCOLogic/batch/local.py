"""Runs jobs on this machine, as many at once as its cores and memory allow."""

import math
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil

from .job import Job, Outcome, attempt

BYTES_PER_CASE = 4 * 2**30


def plan(cases: int, cores: int, memory_bytes: int, *, workers: int | None, threads: int | None) -> tuple[int, int]:
    """Choose the number of cases at once, and the threads of each. Whole cases use cores better than threads do."""
    workers = workers or min(cores // (threads or 1), memory_bytes // BYTES_PER_CASE)
    workers = max(1, min(workers, cases))
    return workers, threads or max(1, cores // workers)


def free_resources(root: Path = Path("/")) -> tuple[int, int]:
    """Find the free cores and bytes of memory, within the control groups of a container or a SLURM job."""
    from ..runtime.parallel import available_cores

    cores, memory = available_cores(), psutil.virtual_memory().available
    for group in _control_groups(root):
        if limit := _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes"):
            memory = min(memory, limit[0])
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores, memory


def _control_groups(root: Path) -> Iterator[Path]:
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / level for level in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):  # no such limit, or "max"
        return []


def run_locally(jobs: Sequence[Job], workers: int, threads: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job as it ends. Closing the generator stops those that are running."""
    stopping, waiting = threading.Event(), iter(jobs)
    with ThreadPoolExecutor(workers, thread_name_prefix="disco-batch") as pool:
        try:
            running = {pool.submit(attempt, job, threads, stopping.is_set): job for job in islice(waiting, workers)}
            while running:
                for future in wait(running, 0.5, FIRST_COMPLETED).done:  # Windows sees no Ctrl-C in an endless wait
                    yield running.pop(future), future.result()
                    running |= {pool.submit(attempt, job, threads, stopping.is_set): job for job in islice(waiting, 1)}
        finally:
            stopping.set()
