"""`gsgcloud verify`."""

from dataclasses import dataclass, field
from typing import Any

from gsgcloud.analysis.reduction import add_requested, reduce
from gsgcloud.analysis.request import Request
from gsgcloud.cli.progress import Reporter
from gsgcloud.errors import RunError, counted
from gsgcloud.formats.rasters import open_rasters
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.runtime.generation import generate
from gsgcloud.runtime.repair import recovered
from gsgcloud.runtime.verification import verify
from gsgcloud.store import changes, objects
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.inventory import Inventory
from gsgcloud.store.layout import METADATA
from gsgcloud.store.location import Location
from gsgcloud.store.members import STATS_GROUP
from gsgcloud.store.statistics import StatisticsWriter


@dataclass
class _Faults:
    """Prints each. Missing objects may be millions, and need no removing, so they are not kept."""

    count: int = 0
    members: set[str] = field(default_factory=set)
    metadata: list[str] = field(default_factory=list)
    spoilt: list[str] = field(default_factory=list)

    def note(self, key: str, fault: str) -> None:
        print(f"{key}: {fault}")
        self.count += 1
        self.members.add(key.partition("/")[0])
        if key.endswith(f"/{METADATA}"):
            self.metadata.append(key)
        elif fault != "missing":
            self.spoilt.append(key)


def _repair(
    store: EnsembleStore,
    faults: _Faults,
    storage: dict[str, Any],
    cluster: Cluster,
    reporter: Reporter,
) -> None:
    location, spec, originals = store.location, store.spec, open_rasters(store.spec, storage)
    had = Request.of_stored(Inventory.of(store).statistics if store.is_laid_out else {})
    by_workers = {*store.arrays, STATS_GROUP}
    if faults.metadata or faults.members - by_workers:
        simulator, is_planned_anew = recovered(store, originals, faults.members)
        with location.reporting("write to", RunError):
            objects.remove(location, faults.metadata)  # Zarr could not list the store with these
        store = changes.rebuilt(store, simulator, with_plan=is_planned_anew)
    if faults.members & (set(store.arrays) or by_workers):
        store = changes.reopened(store)
    with location.reporting("write to", RunError):
        objects.remove(location, (k for k in faults.spoilt if k.partition("/")[0] in by_workers))
    store = generate(spec, originals, location, cluster, False, reporter)
    if STATS_GROUP in faults.members:
        reduce(store, had, StatisticsWriter(store, None, overwrite=False), cluster, reporter)
    add_requested(store, spec, cluster, reporter)


def verify_ensemble(path: str, repair: bool, storage: dict[str, Any], cluster: Cluster) -> None:
    store, faults = EnsembleStore.open(Location.of(path, storage)), _Faults()
    if repair:
        store.location.check_writable()
    with Reporter() as reporter:
        total = verify(store, cluster, reporter, faults.note) if store.is_laid_out else 0
        troubles = ["is unfinished"] * (store.status != "complete")
        troubles += [f"has {counted(faults.count, 'bad object')}"] * bool(faults.count)
        if troubles and not repair:
            raise RunError(f"{store.location} {' and '.join(troubles)}; --repair mends it")
        if troubles:
            _repair(store, faults, storage, cluster, reporter)
    if troubles:
        print(f"{store.location}: mended {counted(faults.count, 'object')}, and now complete")
    else:
        print(f"{store.location}: all {total:,} objects are present and intact")
