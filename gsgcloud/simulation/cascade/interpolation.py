"""Midpoint interpolators, from cheap to accurate, and what they do to a covariance."""

from functools import cache

import numpy as np
from scipy import linalg

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Field32

# Taps, and the band as a share of the coarse Nyquist frequency; 0 gives Lagrange's weights.
Choice = tuple[int, float]
CHOICES = (
    (4, 0.0),
    (6, 0.0),
    (6, 0.5),
    (8, 0.0),
    (8, 0.6),
    (12, 0.0),
    (12, 0.63),
    (16, 0.72),
    (24, 0.8),
)


@cache
def midpoint_weights(taps: int, band: float) -> Field32:
    """Exact for cubics, which long smooth scales need, and closest to ideal within the band."""
    distances = np.arange(taps // 2) + 0.5
    if band == 0:
        squares = distances**2
        half = np.array([np.prod(1 / (1 - s / squares[squares != s])) / 2 for s in squares])
    else:
        moments = np.array([np.ones_like(distances), distances**2])
        half = np.linalg.lstsq(moments, np.array([0.5, 0]))[0]
        free = linalg.null_space(moments)
        frequencies = np.linspace(0, band * np.pi, 200)[1:]
        response = 2 * np.cos(np.outer(frequencies, distances))
        weight = 1 / frequencies  # spectra fall with frequency
        half += (
            free
            @ np.linalg.lstsq(weight[:, None] * response @ free, weight * (1 - response @ half))[0]
        )
    # Rounded so as to sum to exactly one: on top of a large value, a gain error would be noise.
    half = np.rint(half * 2**24) / 2**24
    half[-1] += 0.5 - half.sum()
    return np.concatenate([half[::-1], half]).astype(np.float32)


def fine_weights(midpoint: Field32) -> Floats:
    """A coarse value's weight in the fine cells around it."""
    weights = np.zeros(2 * len(midpoint) - 1)
    weights[::2] = midpoint
    weights[len(midpoint) - 1] = 1
    return weights


def lag_mixing(midpoint: Field32, radius: int) -> Floats:
    """M[p, j, m]: the weight of coarse lag m in the covariance of fine cells p and p + j."""
    taps, reach = len(midpoint), radius // 2 + len(midpoint)
    fine = np.pad(fine_weights(midpoint), radius + 2 * reach + taps)
    centre, coarse = len(fine) // 2, np.arange(-reach, reach + 1)
    lags = np.arange(-radius, radius + 1)[:, None]
    # The second cell's weights, averaged over where the first cell's weights lie.
    return np.array(
        [
            sum(
                fine[centre + p - 2 * i] * fine[centre + p + lags - 2 * (coarse + i)]
                for i in range(1 - taps // 2, taps // 2 + 1)
            )
            for p in (0, 1)
        ]
    )
