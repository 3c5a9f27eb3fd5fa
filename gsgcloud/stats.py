"""Lazy reductions over an ensemble, in float64.

They take any xarray variable, stored or simulated. Results that are computed together, as by
``dask.compute`` or in one Dataset, share one pass over the data. A NaN makes its cell's result
NaN: holes are never averaged over.
"""

import math

import xarray as xr

from gsgcloud.analysis.moments import mean_and_squares as _mean_and_squares

__all__ = ["mean", "variance"]


def mean(field: xr.DataArray, dim: str = "realization") -> xr.DataArray:
    """The mean of each cell over `dim`."""
    result = _mean_and_squares(field, dim)[0]
    return result.rename("mean").assign_attrs(samples=field.sizes[dim])


def variance(field: xr.DataArray, dim: str = "realization", *, ddof: int = 1) -> xr.DataArray:
    """The variance of each cell over `dim`: unbiased by default, and so NaN for one sample."""
    squares, samples = _mean_and_squares(field, dim)[1], field.sizes[dim]
    result = squares / (samples - ddof if samples > ddof else math.nan)
    return result.rename("variance").assign_attrs(samples=samples, ddof=ddof)
