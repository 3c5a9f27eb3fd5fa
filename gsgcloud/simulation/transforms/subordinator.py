"""Multiplies a field by its log-normal subordinator, which never leaves the processor's cache.

The exponential has the coefficients of NumPy's for AVX2 and AVX-512, so that the two round alike.
"""

from typing import Any

import numpy as np

from gsgcloud.simulation import simd
from gsgcloud.simulation.box import Box, Field32
from gsgcloud.simulation.jit import compiled, inlined
from gsgcloud.simulation.noise import Noise
from gsgcloud.simulation.philox import CELLS_PER_COUNTER, OVERRUN, fill_normal
from gsgcloud.simulation.simd import CACHE_LINE, LANES, polynomial

_PIECE = 2**14
_LARGEST = np.finfo(np.float32).max
_NUMERATOR = (5.0827625276e-4, 6.7578969905e-3, 5.1145120816e-2, 0.24736154, 0.72576646, 1.0)
_DENOMINATOR = (2.1595094e-2, -0.27423354, 1.0)
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the lowest bits


@inlined
def _exp(x: Any) -> Any:
    """For x within ±80."""
    rounded = x * 1.442695041 + _ROUNDER
    doublings = rounded - _ROUNDER
    rest = simd.multiply_add(doublings, -0.693145752, x)  # ln 2, in two parts
    rest = simd.multiply_add(doublings, -1.42860677e-6, rest)
    ratio = polynomial(rest, _NUMERATOR) / polynomial(rest, _DENOMINATOR)
    return simd.from_bits(simd.bits_of(ratio) + (simd.bits_of(rounded) << 23))


@inlined
def _multiply_row(values: Field32, at: int, factors: Field32, first: int, count: int) -> bool:
    overflows = False
    for i in range(count):
        product = values[np.uint64(at + i)] * factors[np.uint64(first + i)]
        values[np.uint64(at + i)] = product
        overflows |= abs(product) > _LARGEST
    return overflows


@compiled
def _multiply(values: Field32, start: Any, shape: Any, key: Any, log_std: float) -> bool:
    memory, overflows = np.empty(_PIECE + OVERRUN + CACHE_LINE, np.float32), False
    factors = memory[-np.int64(memory.ctypes.data) // 4 % CACHE_LINE :]
    for x in range(0, shape[3], _PIECE - CELLS_PER_COUNTER):
        count = min(_PIECE - CELLS_PER_COUNTER, shape[3] - x)
        skipped = (start[3] + x) % CELLS_PER_COUNTER
        width = -(-(skipped + count) // CELLS_PER_COUNTER) * CELLS_PER_COUNTER
        for r, z in np.ndindex(shape[0], shape[1]):
            for y in range(0, shape[2], _PIECE // width):
                rows = min(_PIECE // width, shape[2] - y)
                corner = start[0] + r, start[1] + z, start[2] + y, start[3] + x - skipped
                fill_normal(factors, 0, corner, (1, 1, rows, width), key)
                for at in range(0, rows * width, LANES):
                    simd.store(factors, at, _exp(simd.load(factors, at) * log_std))
                for row in range(rows):
                    at = ((r * shape[1] + z) * shape[2] + y + row) * shape[3] + x
                    overflows |= _multiply_row(values, at, factors, row * width + skipped, count)
    return overflows


def multiply_by_subordinator(values: Field32, block: Box, noise: Noise, log_std: float) -> None:
    """In place, by exp(`log_std` times the noise). `values` is contiguous."""
    if _multiply(values.reshape(-1), block.start, block.shape, noise.key, float(log_std)):
        raise FloatingPointError
