"""`gsgcloud stats`."""

from typing import Any

from gsgcloud.analysis.reduction import reduce
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.location import Location
from gsgcloud.store.statistics import StatisticsWriter


def reduce_ensemble(
    store: str, output: str | None, storage: dict[str, Any], cluster: Cluster, overwrite: bool
) -> None:
    ensemble = EnsembleStore.open(Location.of(store, storage))
    ensemble.check_whole()
    writer = StatisticsWriter(ensemble, Location.of(output, storage) if output else None, overwrite)
    wanted = {"mean", "variance", *(ensemble.spec.output.statistics or ())}
    averages = reduce(ensemble, wanted, writer, cluster)
    print(f"{writer.location}: over {ensemble.spec.realizations:,} realizations; grid averages:")
    width = max(18, *map(len, averages))
    for name, average in averages.items():
        print(f"  {name:{width}} {average:.6g}")
