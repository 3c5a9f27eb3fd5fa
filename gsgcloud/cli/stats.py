"""`gsgcloud stats`."""

import math
from typing import Any

import xarray as xr
from dask.base import compute

from gsgcloud import stats
from gsgcloud.errors import InputError, RunError, warn
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.location import Location
from gsgcloud.store.statistics import StatisticsWriter, result_name


def reduce_ensemble(
    store: str, output: str | None, storage: dict[str, Any], cluster: Cluster, overwrite: bool
) -> None:
    ensemble = EnsembleStore.open(Location.of(store, storage))
    ensemble.check_complete()
    if ensemble.location.can_list and (missing := int((~ensemble.written()).sum())):
        raise InputError(
            f"{ensemble.location} has lost {missing} of its chunks; run generate on it again"
        )
    destination = Location.of(output, storage) if output else None
    writer = StatisticsWriter(ensemble, destination, overwrite)
    if ensemble.spec.realizations == 1:
        warn("one realization has no variance, so it will be NaN; generate with --realizations")

    fields = ensemble.dataset()
    results = xr.Dataset(
        {
            result_name(name, reduce.__name__): reduce(fields[name])
            for name, variable in ensemble.variables.items()
            if variable.is_spatial
            for reduce in ([stats.mean] if name == "refined" else [stats.mean, stats.variance])
        }
    )
    with cluster.connect(fields.field.data.npartitions) as client:
        writes = writer.begin(results)
        with ensemble.location.reporting("reduce", RunError):
            # Unoptimised, the results keep sharing their reads.
            *_, totals, counts = compute(
                writes, results.sum(), results.count(), scheduler=client.get, optimize_graph=False
            )
    writer.finish()
    print(f"{writer.location}: over {ensemble.spec.realizations:,} realizations; grid averages:")
    width = max(18, *(len(str(name)) for name in results))
    for name, total in totals.items():  # over the cells that have a value
        count = int(counts[name])
        print(f"  {name:{width}} {float(total) / count if count else math.nan:.6g}")
