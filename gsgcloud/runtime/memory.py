"""Refuses, before any work, a plan that will not fit."""

from typing import TYPE_CHECKING

from gsgcloud.errors import InputError
from gsgcloud.simulation.simulator import Simulator

if TYPE_CHECKING:
    from distributed import Client


def _gib(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB"


def _cause_and_remedy(simulator: Simulator) -> tuple[str, str]:
    method, sequential = simulator.plan.method, simulator.spec.sequential
    if sequential and sequential.shared_path:
        return "sequential, which keeps a shared path's weights for all cells,", "no shared_path"
    if simulator.makes_whole_realizations:
        return f"{method}, which makes each realization whole,", f"the cascade in place of {method}"
    return ("the kl basis", "fewer terms") if method == "kl" else ("conditioning", "fewer data")


def check_workers(client: "Client", simulator: Simulator, task_bytes: int) -> None:
    from distributed.system import MEMORY_LIMIT

    shared, (cause, remedy) = simulator.source.memory.shared, _cause_and_remedy(simulator)
    for worker in client.scheduler_info(n_workers=-1)["workers"].values():
        unstated = MEMORY_LIMIT if worker["host"] == "127.0.0.1" else float("inf")
        limit = worker["memory_limit"] or unstated
        threads = worker["nthreads"] if worker["memory_limit"] else 1
        if shared > limit:
            raise InputError(
                f"{cause} needs about {_gib(shared)} in each worker, but one has {_gib(limit)}; "
                f"use fewer workers or {remedy}"
            )
        if task_bytes > (available := (limit - shared) / threads):
            raise InputError(
                f"a task needs about {_gib(task_bytes)}, but a worker has {_gib(available)} a "
                "thread; use fewer workers or smaller output.chunks"
                + f", or {remedy}"
                * simulator.makes_whole_realizations
            )


def check_this_process(simulator: Simulator) -> None:
    needed = sum(simulator.source.memory)
    if needed < 2**30:  # spares importing Dask's scheduler
        return
    from distributed.system import MEMORY_LIMIT

    if needed > MEMORY_LIMIT:
        cause, remedy = _cause_and_remedy(simulator)
        raise InputError(
            f"{cause} needs about {_gib(needed)}, but this machine has {_gib(MEMORY_LIMIT)}; "
            f"use {remedy}"
        )
