"""Feeds tasks to a cluster, a window at a time, so that the scheduler's memory stays flat."""

import functools
import itertools
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError

from distributed import Client, Future, KilledWorker, as_completed

from gsgcloud.errors import RunError, warn
from gsgcloud.runtime.tasks import Job, Task
from gsgcloud.simulation.box import Box
from gsgcloud.simulation.conditioning.conditioner import Solution

_TASKS_PER_THREAD = 4
_RETRIES = 2


def _identity(job: Job) -> Job:
    return job


def _solve(job: Job, realizations: tuple[Box]) -> Solution:
    return job.solve(realizations[0])


def _run(job: Job, task: tuple[Task], solution: Solution | None) -> int:
    return job.run(task[0], solution)


def run_tasks(
    client: Client, job: Job, tasks: Iterator[Task], advance: Callable[[int], None]
) -> None:
    if not client.nthreads():
        warn("the cluster has no workers yet; waiting for one")
    run = uuid.uuid4().hex
    # A task rather than scattered data, which would be lost with the worker that held it.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # with many data, and only once
        shared = client.submit(_identity, job, key=f"prepare-{run}")
    running = as_completed(loop=client.loop)
    submitted: set[Future[int]] = set()

    @functools.lru_cache(maxsize=1)  # tasks come realization by realization
    def solution_for(realizations: Box) -> "Future[Solution]":
        key = (f"weights-{run}", realizations.start[0])
        return client.submit(_solve, shared, (realizations,), key=key, retries=_RETRIES)

    numbered, window = enumerate(tasks), 0
    try:
        for finished in itertools.count():
            if finished % max(window, 1) == 0:  # clusters grow and shrink
                window = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
            for number, task in itertools.islice(numbered, max(0, window - len(submitted))):
                solution = solution_for(task.block.take([0])) if job.shares_solution(task) else None
                future = client.submit(
                    _run, shared, (task,), solution, key=(f"chunks-{run}", number), retries=_RETRIES
                )
                submitted.add(future)
                running.add(future)
            if not submitted:
                return
            future = next(running)
            submitted.remove(future)
            advance(future.result())
    except KilledWorker:
        raise RunError("workers keep dying, most likely for lack of memory") from None
    except (CancelledError, OSError) as error:
        raise RunError(f"lost the Dask scheduler: {error}") from None
    finally:
        if submitted and client.status == "running":
            client.cancel(list(submitted))
