"""Moments of each cell over the realizations, and of each realization over its cells."""

import math
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.core import flatten
from numpy.typing import NDArray

from gsgcloud.analysis.accumulation import MOMENTS, Moments
from gsgcloud.analysis.lazy.variables import checked, chunked, labelled, space_dims
from gsgcloud.model.base import Floats

_BRANCHES = 8


def _of_chunk(
    values: Any, axis: tuple[int, ...], order: int, computing_meta: bool = False, **_: Any
) -> Any:
    """A chunk of a few samples is smaller than its moments, and so is passed on as it is."""
    if computing_meta:  # Dask asks what kind of array results
        return values
    table = np.asarray(values).reshape(-1, *values.shape[len(axis) :])
    return table if len(table) * table.itemsize < 8 * order else _merged(table, order=order)


def _merged(parts: Any, order: int, **_: Any) -> Moments:
    listed: list[Moments | NDArray[Any]] = list(flatten([parts]))
    first = listed[0]
    total = Moments.empty((first.sums if isinstance(first, Moments) else first).shape[1:], order)
    for part in listed:
        total = total.merge(part) if isinstance(part, Moments) else total.add(part)
    return total


def _of_moments(moments: Moments, name: str, ddof: int) -> Floats:
    return np.array(moments.statistic(name, ddof))  # a copy, which lets the other sums go


def _statistic(
    field: xr.DataArray, dims: Sequence[Hashable], name: str, **settings: int
) -> xr.DataArray:
    field, order = checked(field, dims), MOMENTS[name]
    merged = partial(_merged, order=order)
    # Each block of this is one Moments, which all the statistics of an order share.
    moments = da.reduction(
        chunked(field),
        partial(_of_chunk, order=order),
        merged,
        axis=tuple(range(len(dims))),
        dtype=np.float64,
        concatenate=False,
        split_every=_BRANCHES,
        meta=np.empty((0,) * (field.ndim - len(dims))),
        name="moments",
    )
    values = moments.map_blocks(_of_moments, name, settings.get("ddof", 0), meta=moments._meta)
    samples = math.prod(field.shape[: len(dims)])
    return labelled(values, field, dims).rename(name).assign_attrs(samples=samples, **settings)


def mean(field: xr.DataArray, dim: str = "realization") -> xr.DataArray:
    """The mean of each cell over `dim`."""
    return _statistic(field, [dim], "mean")


def variance(field: xr.DataArray, dim: str = "realization", *, ddof: int = 1) -> xr.DataArray:
    """The variance of each cell over `dim`: unbiased by default, and so NaN for one sample."""
    return _statistic(field, [dim], "variance", ddof=ddof)


def skewness(field: xr.DataArray, dim: str = "realization") -> xr.DataArray:
    """m3 / m2^1.5 of each cell, from its central moments over `dim`; NaN where it is constant."""
    return _statistic(field, [dim], "skewness")


def kurtosis(field: xr.DataArray, dim: str = "realization") -> xr.DataArray:
    """m4 / m2^2 of each cell, which is 3 for a Gaussian; NaN where it is constant."""
    return _statistic(field, [dim], "kurtosis")


def _spatial(field: xr.DataArray, dim: str, name: str, **settings: int) -> xr.DataArray:
    in_space = space_dims(checked(field), dim).values()
    dims = [own for own in field.dims if own in in_space]
    return _statistic(field, dims, name, **settings).rename(f"spatial_{name}")


def spatial_mean(field: xr.DataArray, dim: str = "realization") -> xr.DataArray:
    """The mean of each realization over its cells."""
    return _spatial(field, dim, "mean")


def spatial_variance(
    field: xr.DataArray, dim: str = "realization", *, ddof: int = 0
) -> xr.DataArray:
    """The variance of each realization's cells about their own mean."""
    return _spatial(field, dim, "variance", ddof=ddof)
