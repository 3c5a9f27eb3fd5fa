"""gsgcloud and its peers, each set up to make exponential fields of unit variance on unit cells.

Each function does the set-up, and returns one that makes the next realization.
"""

from timing import timed  # isort: skip

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

import gsgcloud

Cells = tuple[int, ...]
Maker = Callable[[], np.ndarray]

_TOLERANCE = 1e-3  # gsgcloud's default
_GSTOOLS_CELLS = 2**14


def exponential(cells: Cells, scale: float) -> dict[str, Any]:
    return {"grid": {"cells": cells}, "covariance": {"model": "exponential", "scale": scale}}


def from_spec(spec: Mapping[str, Any]) -> Maker:
    field = gsgcloud.simulate({**spec, "realizations": 100_000, "seed": 1}).field
    realizations = itertools.count()
    return lambda: field[next(realizations)].values


def ours(cells: Cells, scale: float) -> Maker:
    return from_spec(exponential(cells, scale))


def numpy_circulant(cells: Cells, scale: float) -> Maker:
    """In float32, with two fields a transform, and no more padding than the tolerance needs.

    Negative eigenvalues are dropped, which spares it a larger embedding.
    """
    shape, reach = cells[::-1], math.ceil(-scale * math.log(_TOLERANCE))
    size = [fft.next_fast_len(n + min(n, reach), real=True) for n in shape]
    lags = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)).astype(np.float32) for n in size))
    spectrum = fft.fftn(np.exp(-np.sqrt(sum(lag**2 for lag in lags)) / np.float32(scale))).real
    amplitudes = np.sqrt(np.maximum(spectrum, 0) / spectrum.size)
    random, noise = np.random.Generator(np.random.SFC64(1)), np.empty(size, np.complex64)

    def fields() -> Iterator[np.ndarray]:
        while True:
            random.standard_normal(dtype=np.float32, out=noise.view(np.float32))
            values = np.multiply(noise, amplitudes, out=noise)
            for axis in reversed(range(len(size))):  # the padding is dropped as early as can be
                values = fft.fft(values, axis=axis, overwrite_x=True)
                values = values[(slice(None),) * axis + (slice(shape[axis]),)]
            yield values.real.copy()
            yield values.imag.copy()

    return partial(next, fields())


def gaussianfft(cells: Cells, scale: float) -> Maker:
    """With its own padding, or that made up to a quick length, whichever proves faster."""
    import gaussianfft as peer

    variogram = peer.variogram("exponential", *[3.0 * scale] * 3)  # it takes ranges
    axes = [value for count in cells for value in (count, 1.0)]
    padding = {
        f"pad{axis}": fft.next_fast_len(size, real=True) - count
        for axis, size, count in zip(
            "xyz", peer.simulation_size(variogram, *axes), cells, strict=False
        )
    }
    peer.seed(1)
    ways = [partial(peer.advanced.simulate, variogram, *axes, **own) for own in ({}, padding)]
    quickest = min(ways, key=lambda way: timed(way)[1])
    return lambda: quickest().reshape(cells[::-1])


def parafields(cells: Cells, scale: float) -> Maker:
    """With its quickest normals. It too may drop negative eigenvalues."""
    import parafields as peer

    field = peer.generate_field(
        cells=cells,
        extensions=[float(count) for count in cells],
        corrLength=float(scale),
        approximate=True,
        cacheInvMatvec=False,
        rng="gfsr4",
        distribution_algorithm="ziggurat",
        dtype=np.float32 if np.float32 in peer.field.available_types else np.float64,
    )
    seeds = itertools.count(1)

    def make() -> np.ndarray:
        field.generate(seed=next(seeds))
        return field.evaluate()

    return make


def gstools(cells: Cells, scale: float) -> Maker:
    """Its 1,000 modes cost the same at every cell, so it makes only a corner of the grid."""
    import gstools as peer

    field = peer.SRF(peer.Exponential(dim=len(cells), len_scale=scale), seed=1)
    axes = [np.arange(round(_GSTOOLS_CELLS ** (1 / len(cells))), dtype=float)] * len(cells)
    seeds = itertools.count(2)
    return lambda: field.structured(axes, seed=next(seeds), store=False)


PEERS = {
    "NumPy circulant": numpy_circulant,
    "gaussianfft": gaussianfft,
    "parafields": parafields,
    "GSTools": gstools,
}
