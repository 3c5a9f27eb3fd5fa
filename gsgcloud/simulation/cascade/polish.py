"""Adjusts kernels of fixed size until their autocorrelations add up to a covariance.

Needed where the spectrum has zeros, as the spherical model's does: its plain square root then
decays too slowly to be cut short.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from gsgcloud.model.base import Floats
from gsgcloud.simulation.cascade import tables

_ROUNDS, _STEPS = 8, 10


def _preconditioner(covariance: Floats, halos: Any, size: list[int]) -> Floats:
    fade = np.exp(-9 * np.sum((tables.lags_within(halos) / np.maximum(halos, 1)) ** 2, axis=-1))
    envelope = np.maximum(tables.spectrum(tables.resized(covariance, halos) * fade, size), 0)
    return np.asarray(1 / (envelope + 0.1 * envelope.mean()))


def _best_step(error: Any, linear: Any, square: Any, weight: Any) -> float:
    """Minimises sum weight (error + t linear + t^2 square)^2, a quartic in t."""
    linear_w, square_w = weight * linear, weight * square
    quartic = np.array(
        [
            np.vdot(square_w, square),
            2 * np.vdot(linear_w, square),
            np.vdot(linear_w, linear) + 2 * np.vdot(square_w, error),
            2 * np.vdot(linear_w, error),
            0,
        ],
        np.float64,
    )
    steps = np.roots(np.polyder(quartic)).real
    return float(steps[np.polyval(quartic, steps).argmin()])


def _power(first: Any, second: Any) -> Any:
    return (first.real * second.real + first.imag * second.imag).sum(axis=0)


def ever_closer(start: Floats, covariance: Floats) -> Iterator[Floats]:
    """Conjugate gradients on a stack of kernels; after each round the worst lags weigh more."""
    halos = tables.radii_of(start[0])
    radii = np.maximum(2 * halos, tables.radii_of(covariance))
    size, small = tables.fft_size(radii), tables.fft_size(halos + 2 * (halos > 0))
    inside = tuple(map(slice, start.shape))
    # There are few short lags, and the variogram there is judged most strictly.
    distance = np.linalg.norm(tables.lags_within(radii), axis=-1)
    emphasis = 1 + (radii.max() / 4 / (distance + 1)) ** covariance.ndim
    weight = tables.wrapped(emphasis.astype(np.float32), size)
    inverse_curvature = _preconditioner(covariance, halos, small).astype(np.float32)

    kernels = start.astype(np.float32)
    spectra = fft.rfftn(kernels, size)
    error = fft.irfftn(_power(spectra, spectra), size)
    error -= tables.wrapped(covariance, size)
    for _ in range(_ROUNDS):
        direction, last_gradient, last_norm = np.zeros_like(kernels), np.zeros_like(kernels), 1.0
        for _ in range(_STEPS):
            gradient = fft.irfftn(fft.rfftn(weight * error) * spectra, size)[inside]
            scaled = fft.irfftn(fft.rfftn(gradient, small) * inverse_curvature, small)[inside]
            momentum = max(0, np.vdot(scaled, gradient - last_gradient) / last_norm)
            direction = momentum * direction - scaled
            last_gradient, last_norm = gradient, float(np.vdot(gradient, scaled))
            if not last_norm > 1e-30:
                return
            move = direction / (100 * np.linalg.norm(direction))
            change = fft.rfftn(move, size)
            linear = fft.irfftn(2 * _power(spectra, change), size)
            square = fft.irfftn(_power(change, change), size)
            step = _best_step(error, linear, square, weight)
            kernels += step * move
            spectra += step * change
            error += step * (linear + step * square)
        yield kernels.astype(np.float64)
        weight *= 0.5 + (3 * error / np.abs(error).max()) ** 2
        weight /= weight.mean()
