"""Analyses the ensemble of wells.yaml where it lies: remote.py STORE PICTURE [S3 ENDPOINT].

STORE may be a path, or a URL such as s3://bucket/wells.zarr, which is read anonymously.
"""

import sys

import dask
import matplotlib.pyplot as plt
import numpy as np

import gsgcloud
from gsgcloud import stats

store, picture, *endpoint = sys.argv[1:]
options = {"anon": True, "endpoint_url": next(iter(endpoint), None)}
field = gsgcloud.open_ensemble(store, options if store.startswith("s3://") else None).field
logs = np.log10(field)

# Nothing has been read so far. These are computed together, a few chunks at a time.
risk, covariance, along, across = dask.compute(
    stats.exceedance(field, 1e-4),
    stats.covariance(logs, [500_550, 4_200_400]).squeeze("point"),
    stats.variogram(logs, direction=60),
    stats.variogram(logs, direction=150),
)

figure, axes = plt.subplots(1, 3, figsize=(15, 3.6), layout="constrained")
risk.plot.imshow(ax=axes[0], cbar_kwargs={"label": "probability"})
covariance.plot.imshow(ax=axes[1], cmap="magma", center=False, cbar_kwargs={"label": "covariance"})
axes[1].plot(covariance.point_x, covariance.point_y, "c+")
for axis, title in zip(axes, ("K exceeds 1e-4 m/s", "log10 K with one cell"), strict=False):
    axis.set(title=title, aspect="equal")
    axis.locator_params(nbins=3)
    axis.ticklabel_format(useOffset=False, style="plain")
for variogram, azimuth in (along, 60), (across, 150):
    axes[2].plot(variogram.distance, variogram, "o-", label=f"azimuth {azimuth}")
axes[2].set(title="Variogram of log10 K", xlabel="distance", ylabel="variogram", ylim=(0, None))
axes[2].legend()
figure.savefig(picture, dpi=90)
