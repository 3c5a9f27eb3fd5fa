"""Draws a stored sub-Gaussian ensemble with plain xarray: picture.py STORE PICTURE."""

import sys

import matplotlib.pyplot as plt
import xarray as xr

store, picture = sys.argv[1:]
ensemble = xr.open_zarr(store)
stats = xr.open_zarr(store, group="stats")
first, count = ensemble.isel(realization=0), ensemble.sizes["realization"]

signed = {"cmap": "RdBu_r", "vmin": -4, "vmax": 4}
panels = {
    "Gaussian field G, realization 0": (first["gaussian"], signed),
    "Sub-Gaussian field Y, realization 0": (first["field"], signed),
    f"Mean of Y over {count} realizations": (stats["mean"], {"cmap": "RdBu_r", "robust": True}),
    f"Variance of Y over {count} realizations": (stats["variance"], {"robust": True}),
}
figure, axes = plt.subplots(2, 2, figsize=(10, 6), layout="compressed")
for axis, (title, (values, style)) in zip(axes.flat, panels.items(), strict=True):
    values.plot.imshow(ax=axis, cbar_kwargs={"label": ""}, **style)
    axis.set(title=title, aspect="equal")
figure.savefig(picture, dpi=90)
print(picture)
