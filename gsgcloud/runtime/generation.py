"""Makes or resumes an ensemble: check everything, lay out the store, let the workers fill it."""

import math
from collections.abc import Mapping

import numpy as np

from gsgcloud.errors import RunError, counted, warn
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.runtime.chunking import with_chunks
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.runtime.memory import check_workers
from gsgcloud.runtime.observer import Observer
from gsgcloud.runtime.resuming import check_resumable, refines_further
from gsgcloud.runtime.submission import run_tasks
from gsgcloud.runtime.tasks import (
    Job,
    cells_remaining,
    pending_tasks,
    process_bytes,
    task_bytes,
    task_count,
)
from gsgcloud.simulation.box import Box
from gsgcloud.simulation.rasters import Raster
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.store import inputs, target
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.location import Location

_QUICK_BYTES = 2**27  # with more data, one cell costs more than compiling


def generate(
    spec: EnsembleSpec,
    rasters: Mapping[str, Raster],
    location: Location,
    cluster: Cluster,
    overwrite: bool,
    observer: Observer,
) -> EnsembleStore:
    location.check_writable()
    store = EnsembleStore.find(location)
    if store is None:
        target.check_vacant(location)
    elif overwrite:
        store = None
    else:
        check_resumable(store, inputs.with_checksums(spec, rasters, trust=True))
        if store.status == "creating":
            spec, store = store.spec.replace(refinement=spec.refinement), None
    further = store is not None and refines_further(store, spec)

    if store is None:
        inputs.check_apart(spec, location)
        spec = inputs.with_checksums(with_chunks(spec), rasters, trust=False)
        observer.preparing(spec)
        simulator = Simulator.prepared(spec, rasters)
        written = np.zeros(simulator.spec.chunk_counts, bool)
    elif further:
        finer = store.spec.replace(refinement=spec.refinement)
        simulator = Simulator(finer, store.simulator().plan, store.rasters)
        written = np.zeros(finer.chunk_counts, bool)
    else:
        simulator, written = store.simulator(), store.written(thorough=True)
        if written.all():
            observer.started(simulator, written, cells_remaining=0)
            return store if store.status == "complete" else _completed(store)

    _compile(simulator)
    each_task = task_bytes(simulator)
    with cluster.connect(task_count(simulator), each_task + process_bytes(simulator)) as client:
        check_workers(client, simulator, each_task)
        if store is None:
            store = EnsembleStore.create(location, simulator)
        else:
            store = store.refined_further(spec) if further else store.marked("incomplete")
        observer.started(simulator, written, cells_remaining(simulator.spec, written))
        tasks = pending_tasks(simulator, written)
        run_tasks(client, Job.of(simulator, store), tasks, observer.advanced)
    if missing := int((~store.written(RunError)).sum()):
        raise RunError(
            f"{missing} chunks did not arrive in {location}; do the workers see the same storage?"
        )
    return _completed(store)


def _completed(store: EnsembleStore) -> EnsembleStore:
    store = store.completed()
    if singular := store.metadata["accuracy"].get("singular"):
        warn(
            f"sequential: {counted(singular, 'neighbourhood')} of {math.prod(store.spec.shape):,} "
            "proved singular, and were regularised; a small nugget avoids that"
        )
    return store


def _compile(simulator: Simulator) -> None:
    """Once, here, so that workers on this machine find the compiled code in numba's cache."""
    if not simulator.makes_whole_realizations and process_bytes(simulator) < _QUICK_BYTES:
        simulator.sample(Box.whole(simulator.spec.factors))
