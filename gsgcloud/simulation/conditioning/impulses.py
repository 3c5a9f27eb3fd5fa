"""Sums a smooth kernel around many sites at once: their weights go onto cells, and an FFT follows.

Its cost hardly depends on the number of sites, or on the kernel's width.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, special

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Box, Field32, Ints
from gsgcloud.simulation.conditioning.kernel import Kernel, between, half_widths
from gsgcloud.simulation.jit import compiled


def _lagrange(fractions: Floats, taps: int) -> Floats:
    """[site, tap], for sites that lie this far past the last tap of the first half."""
    away = fractions[:, None] + taps // 2 - 1 - np.arange(taps)
    signed = special.binom(taps - 1, np.arange(taps)) * (-1) ** np.arange(taps)
    shares = np.divide(signed, away, out=np.ones(away.shape), where=away != 0)
    shares[(fractions == 0)[:, None] & (away != 0)] = 0
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


@compiled
def _deposit(out: Floats, first: Ints, z: Floats, y: Floats, x: Floats, weights: Floats) -> None:
    for site in range(len(first)):
        for i in range(z.shape[1]):
            for j in range(y.shape[1]):
                row = out[first[site, 0] + i, first[site, 1] + j, first[site, 2] :]
                share = weights[site] * z[site, i] * y[site, j]
                for k in range(x.shape[1]):
                    row[k] += share * x[site, k]


@dataclass(frozen=True, eq=False)
class Impulses:
    """Each site is shared among the cells around it, by the weights that would interpolate it."""

    kernel: Kernel
    at: Floats
    taps: int

    @cached_property
    def _stencils(self) -> tuple[Ints, list[Floats]]:
        """Each site's first cell, and its shares along each axis."""
        at = self.at * self.kernel.metric.any(axis=0)
        fractions = (at % 1).T
        shares = [_lagrange(f, self.taps) if f.any() else np.ones((len(f), 1)) for f in fractions]
        return np.floor(at).astype(np.int64) - [(s.shape[1] - 1) // 2 for s in shares], shares

    def _near(self, cells: Box) -> tuple[Ints, Box]:
        """The sites that reach `cells`, and the cells that those sites are shared among."""
        first, shares = self._stencils
        last = first + [s.shape[1] - 1 for s in shares]
        reach, start = half_widths(self.kernel.metric, self.kernel.reach), np.array(cells.start)
        sites = np.flatnonzero(
            ((last >= start - reach) & (first < start + cells.shape + reach)).all(axis=1)
        )
        return sites, Box.around(np.vstack([first[sites], last[sites]])) if len(sites) else cells

    def _deposited(self, sites: Ints, source: Box, weights: Floats) -> Floats:
        (first, shares), out = self._stencils, np.zeros(source.shape)
        z, y, x = (along[sites] for along in shares)
        _deposit(out, first[sites] - source.start, z, y, x, weights[sites])
        return out

    def _spectrum(self, cells: Box, source: Box) -> tuple[list[int], Any]:
        """Of the kernel, on a period just long enough that nothing wraps round into `cells`."""
        reach = half_widths(self.kernel.metric, self.kernel.reach).astype(np.int64)
        shift = np.subtract(cells.start, source.start)
        least, most = shift - source.shape + 1, shift + cells.shape - 1
        low, high = np.clip(-reach, least, most), np.clip(reach, least, most)
        periods = np.maximum(most - low, high - least) + 1
        periods = np.maximum(periods, np.maximum(cells.shape, source.shape))
        size = [fft.next_fast_len(n, real=True) for n in periods.tolist()]
        laid_out = np.zeros(size)
        places = (
            np.arange(a, b) % n for a, b, n in zip(low - shift, high + 1 - shift, size, strict=True)
        )
        laid_out[np.ix_(*places)] = self._table(Box.of(low, high + 1 - low))
        return size, fft.rfftn(laid_out)

    def _table(self, lags: Box) -> Floats:
        row_starts = np.argwhere(np.ones((*lags.shape[:2], 1))) + lags.start
        back = np.outer(np.arange(lags.shape[2]), [0, 0, -1])
        return between(self.kernel, row_starts, back).reshape(lags.shape)

    def sum_at(self, cell: Ints, weights: Floats) -> float:
        """What `add` gives at one cell, without the FFT."""
        sites, source = self._near(Box.around(cell[None]))
        table = self._table(Box.of(source.start - cell, np.array(source.shape)))
        return float(np.vdot(table, self._deposited(sites, source, weights)))

    def add(self, out: Field32, block: Box, weights: Floats) -> None:
        cells = block.take((1, 2, 3))
        sites, source = self._near(cells)
        if not len(sites):
            return
        size, spectrum = self._spectrum(cells, source)
        for values, own in zip(out, weights, strict=True):
            product = fft.rfftn(self._deposited(sites, source, own), size)
            product *= spectrum
            values += fft.irfftn(product, size, overwrite_x=True)[Box.whole(cells.shape).slices]
