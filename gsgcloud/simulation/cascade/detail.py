"""Designs one level's kernel: the part of the residual that is too rough to interpolate."""

from functools import cache, reduce

import numpy as np
from scipy import fft, linalg

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.cascade import tables
from gsgcloud.simulation.cascade.residual import Residual

_FIT_STEPS = 4
_WEIGHT_POWER = 30  # the fit counts in full only where the filter passes a few per cent
_LEAST_WEIGHT = 1e-5
_TIGHT_HEADROOM = 0.1  # as a share of the mean rough spectrum


def _gain(frequencies: Floats, reach: int) -> Floats:
    """A low-pass filter, flat to fourth order. Its reach is finite, so far lags play no part."""
    y = np.sin(frequencies / 2) ** 2
    return np.asarray((1 - y) ** (reach - 1) * (1 + (reach - 1) * y))


@cache
def _low_pass(radius: int, reach: int) -> Floats:
    taps = fft.fftshift(fft.ifft(_gain(2 * np.pi * fft.fftfreq(2 * reach + 1), reach)).real)
    return np.asarray(linalg.convolution_matrix(taps, 2 * (radius + reach) + 1, "valid"))


def _taper(radius: int) -> Floats:
    outer_half = np.clip(2 * np.abs(np.arange(-radius, radius + 1)) / (radius + 1) - 1, 0, 1)
    return np.asarray(np.cos(np.pi / 2 * outer_half) ** 2)


class Detail:
    """Splits the residual by a low-pass filter along `axes`, looking at lags within `radii`."""

    def __init__(
        self, residual: Residual, axes: tuple[bool, ...], radii: Ints, filter_reach: int
    ) -> None:
        self._size = tables.fft_size(radii + 3 * (radii > 0))
        fade: Floats = reduce(np.multiply.outer, map(_taper, radii))
        wider = radii + 2 * (radii > 0)
        smooth = whole = residual.table(wider + filter_reach * np.array(axes))
        for axis in np.flatnonzero(axes).tolist():
            smooth = tables.along(axis, _low_pass(int(wider[axis]), filter_reach), smooth)
        self.rough = (tables.resized(whole, radii) - tables.resized(smooth, radii)) * fade
        self._wanted = np.maximum(tables.spectrum(self.rough, self._size), 0)

        frequencies = [2 * np.pi * fft.fftfreq(n) for n in self._size]
        frequencies[-1] = frequencies[-1][: self._wanted.shape[-1]]
        grids = np.ix_(*frequencies)
        passed = reduce(
            np.multiply,
            (_gain(k, filter_reach) for k, doubled in zip(grids, axes, strict=True) if doubled),
        )
        # Where the filter passes, coarser levels mend a misfit, unless it exceeds what is handed
        # to them. A squared Laplacian makes that short-ranged, so its spectrum can be estimated.
        strengths = (residual.step_lengths.min() / residual.step_lengths) ** 2
        for _ in range(2):
            smooth = np.asarray(
                sum(
                    c * (2 * smooth - np.roll(smooth, 1, a) - np.roll(smooth, -1, a))
                    for a, c in enumerate(strengths)
                )
            )
        laplacian = sum(c * (2 - 2 * np.cos(k)) for c, k in zip(strengths, grids, strict=True))
        headroom = np.abs(tables.spectrum(tables.resized(smooth, radii) * fade, self._size))
        headroom /= (laplacian**2 + 1e-12) * (_TIGHT_HEADROOM * self._wanted.mean() + 1e-100)
        self._weight = (
            np.maximum((1 - passed) ** _WEIGHT_POWER, 1 / (1 + headroom**2)) + _LEAST_WEIGHT
        )

    @property
    def is_empty(self) -> bool:
        return not self._wanted.any()

    def kernel(self, halos: Ints) -> Floats:
        """Gauss-Newton on sum weight (K^2 - wanted)^2. K is even: half its weights are unknown."""
        size, wanted, weight = self._size, self._wanted, self._weight
        kernel = tables.from_spectrum(np.sqrt(wanted), size, halos)
        lags = tables.lags_within(halos).reshape(-1, len(halos))[: kernel.size // 2 + 1]
        positions = lags @ np.array(np.empty(4 * halos + 1, np.int8).strides)
        differences, sums = positions[:, None] - positions, positions[:, None] + positions
        for _ in range(_FIT_STEPS):
            root = tables.spectrum(kernel, size)
            curvature = tables.from_spectrum(
                weight * (root**2 + 1e-3 * wanted.mean()), size, 2 * halos
            )
            curvature = np.roll(curvature.ravel(), -(curvature.size // 2))
            slope = fft.irfftn(weight * root * (wanted - root**2), size)[tuple(lags.T)]
            factor = linalg.cho_factor(curvature[differences] + curvature[sums], check_finite=False)
            step = np.concatenate([linalg.cho_solve(factor, slope / 2), np.zeros(len(lags) - 1)])
            kernel = kernel + (step + step[::-1]).reshape(kernel.shape)
        return kernel
