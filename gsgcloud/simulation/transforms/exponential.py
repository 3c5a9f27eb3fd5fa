"""A float32 exponential for moderate arguments, in half NumPy's time.

It has the coefficients of NumPy's own for AVX2 and AVX-512, so that the two round alike.
"""

from typing import Any

import numpy as np

from gsgcloud.simulation import simd
from gsgcloud.simulation.box import Field32
from gsgcloud.simulation.jit import compiled, inlined
from gsgcloud.simulation.simd import LANES, polynomial

_NUMERATOR = (5.0827625276e-4, 6.7578969905e-3, 5.1145120816e-2, 0.24736154, 0.72576646, 1.0)
_DENOMINATOR = (2.1595094e-2, -0.27423354, 1.0)
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the lowest bits


@inlined
def _exp(x: Any) -> Any:
    rounded = x * 1.442695041 + _ROUNDER
    doublings = rounded - _ROUNDER
    rest = simd.multiply_add(doublings, -0.693145752, x)  # ln 2, in two parts
    rest = simd.multiply_add(doublings, -1.42860677e-6, rest)
    ratio = polynomial(rest, _NUMERATOR) / polynomial(rest, _DENOMINATOR)
    return simd.from_bits(simd.bits_of(ratio) + (simd.bits_of(rounded) << 23))


@compiled
def exponentiate(values: Field32, factor: float) -> None:
    """In place, of flat `values` times `factor`. That product must lie within ±80."""
    whole = len(values) - len(values) % LANES
    for at in range(0, whole, LANES):
        simd.store(values, at, _exp(simd.load(values, at) * factor))
    last = np.zeros(LANES, np.float32)
    for at in range(whole, len(values)):
        last[at - whole] = values[at]
    simd.store(last, 0, _exp(simd.load(last, 0) * factor))
    for at in range(whole, len(values)):
        values[at] = last[at - whole]
