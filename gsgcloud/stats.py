"""Lazy reductions over an ensemble, in float64.

They take any xarray variable, stored or simulated. Results that are computed together, as by
``dask.compute`` or in one Dataset, share one pass over the data. A NaN makes its cell's result
NaN: holes are never averaged over.
"""

from gsgcloud.analysis.moments import mean, variance

__all__ = ["mean", "variance"]
