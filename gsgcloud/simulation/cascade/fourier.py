"""Applies a dense kernel by FFT, a tile at a time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gsgcloud.simulation.box import Box, Field32, Ints, tile_shape
from gsgcloud.simulation.cascade.plan import DenseKernel

_TILE_CELLS = 2**18


class FourierFilter:
    """Works in float64, so that the tiling leaves no trace in a float32 result."""

    def __init__(self, kernel: DenseKernel, directions: Ints) -> None:
        lags = np.argwhere(kernel.weights) - np.array(kernel.weights.shape) // 2
        self._offsets = lags @ directions.T
        self._weights = kernel.weights[kernel.weights != 0]
        self._reach: Ints = np.abs(self._offsets).max(axis=0)
        self._latest: tuple[tuple[int, ...], NDArray[np.complex128]] | None = None

    def _spectrum(self, size: tuple[int, ...]) -> NDArray[np.complex128]:
        latest = self._latest
        if latest is None or latest[0] != size:
            laid_out = np.zeros(size)
            laid_out[tuple((-self._offsets - self._reach).T)] = self._weights
            self._latest = latest = size, fft.rfftn(laid_out)
        return latest[1]

    def input_box(self, block: Box) -> Box:
        halo = np.array([0, *self._reach])
        return Box.of(block.start - halo, block.shape + 2 * halo)

    def apply(self, block: Box, source: Callable[[Box], Field32]) -> Field32:
        out = np.empty(block.shape, np.float32)
        halo = np.array([0, *self._reach])
        lengths = tile_shape(block.shape, (7 * halo).tolist(), _TILE_CELLS)
        size = tuple(fft.next_fast_len(int(n), real=True) for n in (lengths + 2 * halo)[1:])
        spectrum = self._spectrum(size)
        batch = max(1, min(lengths[0], _TILE_CELLS // spectrum.size))
        for tile in block.tiles((batch, *lengths[1:])):
            noise = source(self.input_box(tile))
            transformed = fft.rfftn(noise.astype(np.float64), size)
            transformed *= spectrum
            filtered = fft.irfftn(transformed, size, overwrite_x=True)
            out[tile.slices_in(block)] = filtered[Box.whole(tile.shape).slices]
        return out
