"""Adjusts a kernel of fixed size until its autocorrelation matches a covariance.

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


def ever_closer(start: Floats, covariance: Floats) -> Iterator[Floats]:
    """Conjugate gradients; after each round, the lags that are worst weigh more."""
    halos = tables.radii_of(start)
    radii = np.maximum(2 * halos, tables.radii_of(covariance))
    size, small = tables.fft_size(radii), tables.fft_size(halos + 2 * (halos > 0))
    inside = tuple(map(slice, start.shape))
    # There are few short lags, and the variogram there is judged most strictly.
    distance = np.linalg.norm(tables.lags_within(radii), axis=-1)
    weight = tables.wrapped(1 + (radii.max() / 4 / (distance + 1)) ** start.ndim, size).astype(
        np.float32
    )
    inverse_curvature = _preconditioner(covariance, halos, small).astype(np.float32)

    kernel = start.astype(np.float32)
    root = fft.rfftn(kernel, size)
    error = fft.irfftn(np.abs(root) ** 2, size) - tables.wrapped(covariance, size).astype(
        np.float32
    )
    for _ in range(_ROUNDS):
        direction, last_gradient, last_norm = np.zeros_like(kernel), np.zeros_like(kernel), 1.0
        for _ in range(_STEPS):
            gradient = fft.irfftn(fft.rfftn(weight * error) * root, size)[inside]
            scaled = fft.irfftn(fft.rfftn(gradient, small) * inverse_curvature, small)[inside]
            direction = (
                max(0, np.vdot(scaled, gradient - last_gradient) / last_norm) * direction - scaled
            )
            last_gradient, last_norm = gradient, float(np.vdot(gradient, scaled))
            if not last_norm > 1e-30:
                return
            move = direction / (100 * np.linalg.norm(direction))
            change = fft.rfftn(move, size)
            linear = fft.irfftn(2 * (root * change.conj()).real, size)
            square = fft.irfftn(np.abs(change) ** 2, size)
            step = _best_step(error, linear, square, weight)
            kernel += step * move
            root += step * change
            error += step * (linear + step * square)
        yield kernel.astype(np.float64)
        weight *= 0.5 + (3 * error / np.abs(error).max()) ** 2
        weight /= weight.mean()
