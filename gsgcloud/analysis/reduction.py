"""Reduces a stored ensemble on a cluster, and stores the results."""

import math
from collections.abc import Collection
from typing import Any

import dask.array as da
import xarray as xr
from dask.base import compute

from gsgcloud.analysis import moments
from gsgcloud.errors import InputError, RunError, warn
from gsgcloud.model.options import MAX_MATRIX_CELLS, STATISTICS, too_large_a_matrix
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.statistics import StatisticsWriter, matrix_dims, result_name, stored_statistics


def lazy_statistic(field: xr.DataArray, statistic: str) -> xr.DataArray:
    if statistic != "covariance":
        return moments.mean(field) if statistic == "mean" else moments.variance(field)
    if (cells := math.prod(field.shape[1:])) > MAX_MATRIX_CELLS:
        raise InputError(too_large_a_matrix(cells))
    return moments.covariance_matrix(field, matrix_dims(str(field.name)))


def warn_if_alone(spec: EnsembleSpec, statistics: Collection[str]) -> None:
    if spec.realizations == 1 and set(statistics) - {"mean"}:
        warn("one realization has no variance, so it will be NaN; generate with --realizations")


def _results(ensemble: EnsembleStore, statistics: Collection[str]) -> dict[str, tuple[str, str]]:
    """Each one's variable and statistic."""
    return {
        result_name(name, statistic): (name, statistic)
        for name, variable in ensemble.variables.items()
        for statistic in STATISTICS
        if variable.is_spatial
        and statistic in statistics
        and (name != "refined" or statistic == "mean")
    }


def reduce(
    ensemble: EnsembleStore, statistics: Collection[str], writer: StatisticsWriter, cluster: Cluster
) -> dict[str, float]:
    """Returns the average of each map, over the cells that have a value."""
    warn_if_alone(ensemble.spec, statistics)
    fields, wanted = ensemble.dataset(), _results(ensemble, statistics)
    results = xr.Dataset(
        {name: lazy_statistic(fields[own], kind) for name, (own, kind) in wanted.items()}
    )
    matrices = [name for name, (_, kind) in wanted.items() if kind == "covariance"]
    maps = results.drop_vars(matrices)
    with cluster.connect(fields.field.data.npartitions) as client:
        arrays = writer.begin(results)

        def writes(names: list[Any]) -> Any:
            sources, targets = [results[name].data for name in names], [arrays[n] for n in names]
            return names and da.store(sources, targets, lock=False, compute=False)

        with ensemble.location.reporting("reduce", RunError):
            # Unoptimised, the maps keep sharing their reads.
            *_, totals, counts = compute(
                writes(list(maps)),
                maps.sum(),
                maps.count(),
                scheduler=client.get,
                optimize_graph=False,
            )
            # Optimised, each block is written by the task that makes it, so none pile up.
            compute(writes(matrices), scheduler=client.get)
    writer.finish()
    return {name: float(total) / (int(counts[name]) or math.nan) for name, total in totals.items()}


def add_requested(ensemble: EnsembleStore, spec: EnsembleSpec, cluster: Cluster) -> EnsembleStore:
    """With the statistics that `spec` asks for, beside those that it has."""
    ensemble = ensemble.with_requests_of(spec)
    if wanted := spec.output.statistics:
        present = stored_statistics(ensemble)
        if not _results(ensemble, wanted).keys() <= present.keys():
            kept = [name for name in STATISTICS if result_name("field", name) in present]
            reduce(ensemble, {*wanted, *kept}, StatisticsWriter(ensemble, None, False), cluster)
    return ensemble
