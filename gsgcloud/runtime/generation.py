"""Makes or resumes an ensemble: check everything, lay out the store, let the workers fill it."""

import numpy as np

from gsgcloud.errors import RunError
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.runtime.chunking import with_chunks
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.runtime.observer import Observer
from gsgcloud.runtime.resuming import check_resumable
from gsgcloud.runtime.submission import check_memory, run_tasks
from gsgcloud.runtime.tasks import Job, cells_remaining, pending_tasks, task_bytes, task_count
from gsgcloud.simulation.box import Box
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.store import target
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.location import Location


def generate(
    spec: EnsembleSpec, location: Location, cluster: Cluster, overwrite: bool, observer: Observer
) -> EnsembleStore:
    location.check_writable()
    store = EnsembleStore.find(location)
    if store is None:
        target.check_vacant(location)
    elif overwrite:
        store = None
    else:
        check_resumable(store, spec)
        if store.status == "creating":
            spec, store = store.spec, None

    if store is None:
        simulator = Simulator.prepared(with_chunks(spec))
        written = np.zeros(simulator.spec.chunk_counts, bool)
    else:
        simulator, written = store.simulator(), store.written()
        if written.all():
            observer.started(simulator, written, cells_remaining=0)
            return store if store.status == "complete" else store.marked("complete")

    _compile(simulator)
    with cluster.connect(task_count(simulator)) as client:
        check_memory(client, task_bytes(simulator))
        store = store.marked("incomplete") if store else EnsembleStore.create(location, simulator)
        observer.started(simulator, written, cells_remaining(simulator.spec, written))
        tasks = pending_tasks(simulator, written)
        run_tasks(client, Job(simulator, store), tasks, observer.advanced)
    if missing := int((~store.written()).sum()):
        raise RunError(
            f"{missing} chunks did not arrive in {location}; do the workers see the same storage?"
        )
    return store.marked("complete")


def _compile(simulator: Simulator) -> None:
    """Once, here, so that workers on this machine find the compiled code in numba's cache."""
    if not simulator.makes_whole_realizations:
        simulator.sample(Box.whole([1] * len(simulator.spec.dims)))
