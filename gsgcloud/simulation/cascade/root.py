"""Designs the last level's kernel: a convolution square root of all that remains."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from gsgcloud.model.base import Floats
from gsgcloud.simulation.accuracy import Accuracy
from gsgcloud.simulation.cascade import tables
from gsgcloud.simulation.cascade.plan import DenseKernel, Kernel, autocorrelation
from gsgcloud.simulation.cascade.polish import ever_closer
from gsgcloud.simulation.cascade.separate import ever_finer
from gsgcloud.simulation.cascade.split import cheapest

_HALO_SHARES = (0.3, 0.4, 0.5, 0.6, 0.75, 1.0, 1.3, 1.6, 2.0, 3.0)  # of the covariance's reach
_MAX_WEIGHTS = 400_000
_MAX_TAPS = 900  # beyond this the FFT is faster
_POLISH_GAIN = 6  # what polishing can be expected to gain


class _Design:
    def __init__(self, covariance: Floats, variogram: Floats, budget: float, kinked: bool) -> None:
        self.covariance, self.budget, self._kinked = covariance, budget, kinked
        self._correlation = 1 - variogram
        self._reach = tables.radii_of(covariance)
        self._size = tables.fft_size(self._reach * (2 if covariance.size > 20_000 else 4) + 2)
        spectrum = tables.spectrum(covariance, self._size)
        self._root = np.sqrt(np.maximum(spectrum, 0))
        if not kinked:
            # No plain root can undo what the finer levels delivered in excess.
            self.budget = max(budget, -1.4 * np.minimum(spectrum, 0).mean())

    def error(self, weights: Floats) -> float:
        error = tables.added(autocorrelation(weights), -self.covariance)
        radii = tables.radii_of(error)
        variogram = 1 - tables.resized(self._correlation, radii)
        return Accuracy.of(error, error[tuple(radii)] - error, variogram).worst

    def _cut(self, root: Floats, halos: ArrayLike) -> Floats:
        largest = (np.array(self._size) - 1) // 2
        return tables.from_spectrum(
            root, self._size, np.minimum(np.ceil(halos).astype(int), largest)
        )

    def candidates(self, ball: Floats | None) -> Iterator[Floats]:
        if ball is not None:
            signed = self._root * np.sign(tables.spectrum(ball, self._size))
            for margin in (3, 7):
                start = self._cut(signed, self._reach / 2 + np.minimum(margin, self._reach))
                if start.size <= _MAX_WEIGHTS:
                    # Leaving symmetry behind doubles the freedom.
                    jitter = np.sin(np.arange(start.size, dtype=np.float64) ** 2).reshape(
                        start.shape
                    )
                    yield from ever_closer(
                        start + 0.02 * jitter / math.sqrt(start.size), self.covariance
                    )
        for share in _HALO_SHARES:
            if share > _HALO_SHARES[0] and np.prod(2 * share * self._reach + 1) > _MAX_WEIGHTS:
                return
            start = self._cut(self._root, share * self._reach)
            yield start
            if self._kinked and share > 1 and self.error(start) < _POLISH_GAIN * self.budget:
                yield from ever_closer(start, self.covariance)


def root_kernel(
    covariance: Floats, variogram: Floats, budget: float, kinked: bool, ball: Floats | None = None
) -> Kernel:
    """A `kinked` covariance ends abruptly.

    `ball` is a rough kernel whose spectrum has the right signs, where one is known.
    """
    design = _Design(covariance, variogram, budget, kinked)
    weights, reached = cheapest(design.candidates(ball), design.error, 0.9 * design.budget)
    for kernel in ever_finer(weights):
        if kernel.taps > _MAX_TAPS:
            break
        if design.error(kernel.weights) <= max(design.budget, reached / 0.9):
            return kernel
    return DenseKernel(weights)
