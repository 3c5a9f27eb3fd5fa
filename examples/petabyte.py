"""Zooms into one of 10,000 unstored realizations of 10^12 cells: petabyte.py PICTURE."""

import sys

import matplotlib.pyplot as plt

import gsgcloud

spec = {
    "grid": {"cells": [1_000_000, 1_000_000]},
    "covariance": {"model": "tpv_exponential", "hurst": 0.4, "scale": [2000, 600], "azimuth": 60},
    "realizations": 10_000,
    "seed": 42,
}
field = gsgcloud.simulate(spec).field
figure, axes = plt.subplots(1, 2, figsize=(11, 4.4), layout="compressed")
for axis, half in zip(axes, (1024, 128), strict=True):
    cells = slice(700_000 - half, 700_000 + half)
    window = field.isel(realization=7777, x=cells, y=cells).load()  # computes just these cells
    window.plot.imshow(ax=axis, cmap="viridis", center=False, robust=True)
    axis.set(title=f"{2 * half} x {2 * half} cells", aspect="equal")
    axis.locator_params(nbins=4)
    axis.ticklabel_format(useOffset=False)
figure.suptitle(f"Realization 7,777 of an ensemble of {field.nbytes / 1e15:.0f} PB")
figure.savefig(sys.argv[1], dpi=90)
