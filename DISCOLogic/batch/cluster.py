"""Runs jobs on a Dask cluster that somebody else started. Nothing here listens on any address."""

import uuid
from collections.abc import Callable, Generator, Sequence
from typing import Any

from ..errors import InputError
from ..runtime.privacy import quoted
from .job import Job, Outcome, attempt

_CONNECT_SECONDS = 15


class CaseKilled(Exception):
    """A signal ended the case's process. Its worker may be next, as when a SLURM job's time is up."""


def connect(address: str) -> Any:
    """Make a Dask client, for a `with` block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'A scheduler needs Dask, which is not installed. Install it with: pip install "dask[distributed]"'
        ) from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("The scheduler's address is empty. Give one such as tcp://127.0.0.1:8786.")
    try:
        return Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False, direct_to_workers=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, and give an address such as "
            "tcp://127.0.0.1:8786."
        ) from None


def run_on_cluster(
    jobs: Sequence[Job], client: Any, threads: int, say: Callable[[str], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job as it ends. Dask gives the job of a lost worker to another. Closing the client stops the rest."""
    from distributed import as_completed

    if jobs and not client.nthreads():
        say("Waiting for workers to join the scheduler")
    run = uuid.uuid4().hex
    # All are handed over at once, so that a cluster which grows on demand sees the demand.
    job_of = {f"disco-{run}-{number}": job for number, job in enumerate(jobs)}
    futures = client.map(_task, list(jobs), key=list(job_of), retries=1, threads=threads)
    for future in as_completed(futures, loop=client.loop):
        outcome = _outcome(future)
        future.release()
        yield job_of.pop(future.key), outcome


def _outcome(future: Any) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome: Outcome = future.result()
        return outcome
    except CaseKilled as error:
        return Outcome(failure=str(error))
    except KilledWorker:
        return Outcome(failure="Every worker that took the case was lost. Give the workers more memory or time.")
    except Exception as error:
        cause = f"{type(error).__name__}: {quoted(str(error))}"
        return Outcome(failure=f"The cluster could not run the case ({cause}). Run it again.")


def _task(job: Job, threads: int) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    outcome = attempt(job, threads, lambda: state.state == "cancelled" or worker.status.name in ("closing", "closed"))
    if outcome.killed:
        raise CaseKilled(outcome.failure)
    return outcome
