"""Before a store of statistics alone is extended, sets its results aside to go on from."""

from collections.abc import Sequence
from dataclasses import dataclass

from distributed import Client

from gsgcloud.errors import RunError
from gsgcloud.model.options import STATISTICS
from gsgcloud.runtime.jobs import Job, Solutions
from gsgcloud.runtime.submission import run_tasks
from gsgcloud.store import objects
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.fence import Fence
from gsgcloud.store.members import CARRIED, STATS_GROUP
from gsgcloud.store.results import result_name
from gsgcloud.store.statistics import has_statistics


@dataclass(frozen=True)
class _Copying(Job):
    def run(self, tasks: Sequence[str], solutions: Solutions) -> list[None]:
        stats = self.store.location.child(STATS_GROUP)
        for key in tasks:
            # A new fence looks after the read, so what is copied was still this ensemble's.
            with stats.reporting("read", RunError), Fence(self.store.root) as fence:
                found = objects.read(stats, [key])
                fence.write({f"{CARRIED}/{key}": content for key, content in found.items()})
        return []


def carry(client: Client, store: EnsembleStore) -> None:
    """Where a copy is missing later, those realizations are simply made again."""
    names = [result_name(name, kind) for name in store.variables for kind in STATISTICS[:2]]
    folders = [f"{name}/c" for name in names] if has_statistics(store) else []
    keys = (
        f"{folder}/{key}"
        for folder in folders
        for key, _ in objects.listing(store.location.child(f"{STATS_GROUP}/{folder}"))
    )
    with store.location.reporting("write to", RunError):
        objects.remove_folders(store.location, [CARRIED] * (not folders))
        run_tasks(client, _Copying(store), keys, 0, lambda _: None)
