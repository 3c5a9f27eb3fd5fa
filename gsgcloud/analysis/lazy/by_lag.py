"""Statistics of all the pairs of cells at each lag, pooled over the realizations.

A pair with a NaN is left out, and the coordinate `pairs` counts the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gsgcloud.analysis.accumulation import MOMENTS, Moments, merge_into, pooled
from gsgcloud.analysis.lazy.lags import Direction, Lags, Multiples
from gsgcloud.analysis.lazy.pairs import over_pairs
from gsgcloud.analysis.lazy.variables import checked, chunked, numbers
from gsgcloud.errors import InputError
from gsgcloud.model.base import Floats


@dataclass(frozen=True)
class _Moments:
    """Of the increments; or of the sums of the pairs."""

    of_sums: bool = False
    width = 5

    def of(self, lag: int, tails: NDArray[Any], heads: NDArray[Any]) -> Any:
        combine = np.add if self.of_sums else np.subtract
        return pooled(combine(heads, tails, dtype=np.float64).ravel())

    def merged(self, first: Floats, second: Floats) -> Floats:
        both, other = np.moveaxis(first, -1, 0).copy(), np.moveaxis(second, -1, 0)
        merge_into(both[0], both[1:], other[0], other[1:])
        both[0] += other[0]
        return np.moveaxis(both, 0, -1)


@dataclass(frozen=True)
class _Histogram:
    """The number of pairs, then each bin's."""

    edges: Floats  # [lag, edge]

    @property
    def width(self) -> int:
        return int(self.edges.shape[1])

    def of(self, lag: int, tails: NDArray[Any], heads: NDArray[Any]) -> Any:
        increments = np.subtract(heads, tails, dtype=np.float64)
        known = increments[~np.isnan(increments)]
        return np.append(len(known), np.histogram(known, self.edges[lag])[0])

    def merged(self, first: Floats, second: Floats) -> Floats:
        return first + second


def _column(rows: Floats, name: str) -> Floats:
    moments = Moments(rows[:, 0], rows[:, 1:].T)
    return np.where(moments.samples > 0, moments.statistic(name, ddof=0), np.nan)


def _moments(field: xr.DataArray, lags: Lags, of_sums: bool = False) -> xr.Dataset:
    rows = over_pairs(chunked(field), lags.steps, _Moments(of_sums))
    columns = {
        name: ("lag", rows.map_blocks(_column, name, drop_axis=1, meta=np.empty(0)))
        for name in MOMENTS
    }
    return xr.Dataset(columns, _coordinates(lags, rows))


def _coordinates(lags: Lags, rows: da.Array) -> dict[str, Any]:
    return lags.coordinates | {"pairs": ("lag", rows[:, 0].astype(np.int64))}


def increment_moments(
    field: xr.DataArray,
    direction: Direction = "x",
    lags: Multiples = None,
    dim: str = "realization",
) -> xr.Dataset:
    """The increments' mean, variance, skewness and kurtosis by `lag`, uncorrected for bias."""
    moments = _moments(checked(field), Lags.of(field, direction, lags, dim))
    return moments.rename({name: f"increment_{name}" for name in MOMENTS})


def variogram(
    field: xr.DataArray,
    direction: Direction = "x",
    lags: Multiples = None,
    dim: str = "realization",
) -> xr.DataArray:
    """Half the mean squared increment, by `lag`."""
    moments = _moments(checked(field), Lags.of(field, direction, lags, dim))
    return _beside(moments, (moments["variance"].data + moments["mean"].data ** 2) / 2, "variogram")


def lag_covariance(
    field: xr.DataArray,
    direction: Direction = "x",
    lags: Multiples = None,
    dim: str = "realization",
) -> xr.DataArray:
    """The mean product of the pairs, each end less the mean of all such ends, by `lag`."""
    steps = Lags.of(checked(field), direction, lags, dim)
    sums, increments = (_moments(field, steps, of_sums) for of_sums in (True, False))
    values = (sums["variance"].data - increments["variance"].data) / 4
    return _beside(increments, values, "lag_covariance")


def _beside(moments: xr.Dataset, values: da.Array, name: str) -> xr.DataArray:
    return xr.DataArray(values, moments.coords, "lag", name)


def increment_histogram(
    field: xr.DataArray,
    bins: Sequence[float] | Sequence[Sequence[float]],
    direction: Direction = "x",
    lags: Multiples = None,
    dim: str = "realization",
) -> xr.DataArray:
    """Counts by `lag` and `bin`, as np.histogram's. `bins` are edges, or a row of them a lag."""
    steps, edges = Lags.of(checked(field), direction, lags, dim), numbers(bins, "bins")
    count = len(steps.steps)
    if edges.shape[:-1] not in ((), (count,)) or edges.shape[-1] < 2 or np.diff(edges).min() <= 0:
        raise InputError(f"bins: expected rising edges, in one row or in {count}, one for each lag")
    edges = np.broadcast_to(edges, (count, edges.shape[-1]))
    rows, dims = over_pairs(chunked(field), steps.steps, _Histogram(edges)), ("lag", "bin")
    limits = {"bin_low": (dims, edges[:, :-1]), "bin_high": (dims, edges[:, 1:])}
    coordinates = _coordinates(steps, rows) | limits
    return xr.DataArray(rows[:, 1:].astype(np.int64), coordinates, dims, "increment_histogram")
