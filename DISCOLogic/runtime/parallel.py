"""Compiled kernels, and the threads that run them.

Kernels release the GIL and run on a pool of Python threads. Unlike numba's own `prange`, that compiles quickly, is safe
beside other threads and after a fork, and lets Ctrl-C through between slabs. Work is always cut into the same slabs,
and each slab writes only what it owns, so no result depends on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import chain
from typing import Any, TypeVar

import numba

from .compilation import compile_and_cache
from .notices import Notice, announce, collected

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Every fast-math licence but those that assume away NaN and infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_SLABS = 32
_BESIDE = -1  # the lane of a task that runs meanwhile
_requested_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_lane: ContextVar[tuple[int, ...]] = ContextVar("lane", default=())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a hot loop on first use, and cache it on disk."""
    return compile_and_cache(function, _OPTIONS)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a part of a kernel that must become one with it, as when it works on the kernel's registers."""
    return numba.njit(inline="always")(function)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return _requested_threads.get() or available_cores()


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run the block's parallel work on `count` threads. None keeps the present number."""
    token = _requested_threads.set(count or _requested_threads.get())
    try:
        yield
    finally:
        _requested_threads.reset(token)


@cache
def _pool(workers: int, lane: tuple[int, ...], process_id: int) -> ThreadPoolExecutor:
    """Return the pool of a lane: tasks that run side by side have one each.

    A forked child has its parent's pools but not their threads.
    """
    return ThreadPoolExecutor(workers, thread_name_prefix="disco")


def each(task: Callable[[Item], Outcome], items: Iterable[Item], at_once: int | None = None) -> list[Outcome]:
    """Compute `[task(item) for item in items]`, in parallel.

    Parallel work that a task starts stays on the task's thread. With `at_once`, no more tasks than that run together,
    as when each needs much memory, and they share the threads. The tasks' notices are passed on at the end, in the
    order of the items.
    """
    queue = list(enumerate(items))[::-1]
    threads = thread_count()
    lanes, outer_lane = min(threads, len(queue), at_once or threads), _lane.get()
    if lanes < 2:
        return [task(item) for _, item in reversed(queue)]
    outcomes: list[Any] = [None] * len(queue)
    notices: list[list[Notice]] = [[] for _ in queue]

    def drain(lane: int) -> None:
        token = _lane.set((*outer_lane, lane))
        try:
            with using_threads(threads // lanes if at_once else 1):
                while True:
                    try:
                        position, item = queue.pop()
                    except IndexError:
                        return
                    with collected(hold=True) as notices[position]:
                        outcomes[position] = task(item)
        finally:
            queue.clear()
            _lane.reset(token)

    helpers = [_pool(threads - 1, outer_lane, os.getpid()).submit(drain, lane) for lane in range(1, lanes)]
    try:
        drain(0)
    except Exception:
        wait(helpers)  # the caller may now delete what they write to; Ctrl-C does not wait
        raise
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    announce(chain.from_iterable(notices))
    return outcomes


def both(first: Callable[[], Item], second: Callable[[], Outcome]) -> tuple[Item, Outcome]:
    """Run two tasks side by side, each on half the threads.

    For short steps, that pays better than sharing out each in turn.
    """
    outcomes: list[Any] = each(lambda task: task(), (first, second), at_once=2)
    return outcomes[0], outcomes[1]


def each_in_order(
    task: Callable[[int], object], items: Iterable[int], links: Iterable[tuple[int, int]], at_once: int | None = None
) -> None:
    """Run tasks as `each` does, but for every link (a, b), b does not start before a has ended.

    `items` must have a before b.
    """
    ended = {item: threading.Event() for item in items}
    awaited: dict[int, list[threading.Event]] = {item: [] for item in ended}
    for earlier, later in links:
        awaited[later].append(ended[earlier])

    def run(item: int) -> None:
        try:
            for event in awaited[item]:
                event.wait()
            task(item)
        finally:
            ended[item].set()

    try:
        each(run, ended, at_once)
    finally:  # after Ctrl-C, no thread may be left waiting for an item that was taken but never run
        for event in ended.values():
            event.set()


@contextmanager
def meanwhile(task: Callable[[], Outcome]) -> Iterator[Future[Outcome]]:
    """Run `task` beside the block, or before it if there is one thread. Both may start parallel work on all threads.

    The block ends when the task has. The task's error is raised by the future's `result`, or else at the block's end.
    """
    future: Future[Outcome] = Future()

    def run() -> None:
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)

    if thread_count() == 1:
        run()
    else:
        context = copy_context()
        context.run(_lane.set, (*_lane.get(), _BESIDE))
        threading.Thread(target=context.run, args=(run,), name="disco", daemon=True).start()
    try:
        yield future
    except Exception:
        wait([future])  # as in `each`
        raise
    future.result()


def in_the_gaps(task: Callable[[], Outcome]) -> AbstractContextManager[Future[Outcome]]:
    """Run `task` beside the block on half of the threads, so that it uses those that the block leaves idle."""

    def on_half() -> Outcome:
        with using_threads(max(thread_count() // 2, 1)):
            return task()

    return meanwhile(on_half)


def slabs_for(voxels: int) -> int:
    """Choose as many slabs as pay.

    Starting one holds the GIL about as long as a kernel takes for thousands of voxels.
    """
    return 1 if voxels < 60_000 else min(max(voxels // 400_000, 1) * 4, _SLABS)


def any_slabs_for(voxels: int) -> int:
    """Choose the slabs where the outcome does not depend on the cut. One thread need then cut only long work."""
    return slabs_for(voxels) if thread_count() > 1 or voxels > 10_000_000 else 1


def over_slabs(slab_kernel: Callable[..., Outcome], count: int, *arguments: Any, slabs: int = _SLABS) -> list[Outcome]:
    """Call `slab_kernel(start, stop, *arguments)` on ranges that together make `range(count)`."""
    if (slabs := min(slabs, count)) == 1:
        return [slab_kernel(0, count, *arguments)]
    return each(lambda slab: slab_kernel(count * slab // slabs, count * (slab + 1) // slabs, *arguments), range(slabs))


def over_alternate_slabs(
    slab_kernel: Callable[..., Outcome], count: int, *arguments: Any, slabs: int = _SLABS
) -> list[Outcome]:
    """Run `over_slabs` for a kernel that also adds into the layer at `stop`. Neighbouring slabs never run together."""
    slabs = min(slabs, count)
    ranges = [(count * slab // slabs, count * (slab + 1) // slabs) for slab in range(slabs)]
    return [outcome for turn in (0, 1) for outcome in each(lambda r: slab_kernel(*r, *arguments), ranges[turn::2])]
