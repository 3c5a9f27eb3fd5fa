"""Matrix products whose rounding, unlike BLAS's, does not depend on the shapes."""

from typing import Any

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation import simd
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.jit import compiled
from gsgcloud.simulation.simd import LANES

_DEPTH = 32  # vectors that stay in the cache together


@compiled
def _add(out: Floats, weights: Floats, vectors: Floats, rows: Ints, first: int, end: int) -> None:
    height, width = out.shape
    tall, wide = height - height % 4, width - width % LANES
    sums, flat = out.ravel(), vectors.ravel()
    for column in range(0, wide, LANES):
        for i in range(0, tall, 4):
            at = i * width + column
            a, b = simd.load(sums, at), simd.load(sums, at + width)
            c, d = simd.load(sums, at + 2 * width), simd.load(sums, at + 3 * width)
            for k in range(first, end):
                vector = simd.load(flat, rows[k] * width + column)
                a, b = a + vector * weights[i, k], b + vector * weights[i + 1, k]
                c, d = c + vector * weights[i + 2, k], d + vector * weights[i + 3, k]
            simd.store(sums, at, a)
            simd.store(sums, at + width, b)
            simd.store(sums, at + 2 * width, c)
            simd.store(sums, at + 3 * width, d)
    for i in range(height):
        for k in range(first, end):
            weight, row = weights[i, k], rows[k]
            for j in range(np.uint64(wide if i < tall else 0), np.uint64(width)):
                out[i, j] += vectors[row, j] * weight


@compiled
def _by_groups(out: Floats, weights: Floats, vectors: Floats, rows: Ints, bounds: Ints) -> None:
    for group in range(len(out)):
        for first in range(bounds[group], bounds[group + 1], _DEPTH):
            _add(out[group], weights, vectors, rows, first, min(first + _DEPTH, bounds[group + 1]))


def grouped_products(weights: Floats, vectors: Floats, rows: Ints, bounds: Ints) -> Floats:
    """weights[:, k] @ vectors[rows[k]], for the k from each of `bounds` to the next."""
    out = np.zeros((len(bounds) - 1, len(weights), vectors.shape[1]))
    packed: list[Any] = [np.ascontiguousarray(part) for part in (weights, vectors, rows, bounds)]
    _by_groups(out, *packed)
    return out


def product(left: Floats, right: Floats) -> Floats:
    rows = np.arange(len(right))
    return np.asarray(grouped_products(left, right, rows, np.array([0, len(rows)]))[0])
