"""Networks of weighted sums over a tile: the one inner loop of the cascade.

A tile lives in *slots* of one flat work array, all laid out alike, so that a step in any lattice
direction is a constant offset. Slot 0 is the input and stage i writes slot i + 1. Stages run
straight through the ends of rows; what they leave in the margins is never used.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gsgcloud.simulation import simd
from gsgcloud.simulation.box import Field32, Ints
from gsgcloud.simulation.jit import compiled
from gsgcloud.simulation.simd import LANES

STRIDE = 3 * LANES  # as many sums as fit the registers of AVX2
CACHE_LINE = 16

Tap = tuple[int, Ints, float]  # slot, (z, y, x) offset, weight


class Network(NamedTuple):
    first_tap: Ints  # by stage, and one past the end
    sources: Ints  # by tap: slot, z, y, x
    weights: Field32
    margins: Ints  # by slot: the invalid cells before and after, along z, y, x
    reach: Ints  # the widest margins


def network(stages: Sequence[Sequence[Tap]]) -> Network:
    margins = np.zeros((len(stages) + 1, 2, 3), np.int64)
    taps = [tap for stage in stages for tap in stage]
    sources = np.array([(slot, *offset) for slot, offset, _ in taps], np.int64).reshape(-1, 4)
    first_tap = np.cumsum([0, *map(len, stages)], dtype=np.int64)
    for index, used in enumerate(np.split(sources, first_tap[1:])[:-1]):
        shifts = np.stack([-used[:, 1:], used[:, 1:]], axis=1)
        margins[index + 1] = (margins[used[:, 0]] + shifts).max(axis=0, initial=0)
    weights = np.array([weight for _, _, weight in taps], np.float32)
    return Network(first_tap, sources, weights, margins, margins.max(axis=0))


@compiled
def _weighted_sums(
    work: Field32, to: int, begin: int, end: int, offsets: Ints, weights: Field32
) -> None:
    for at in range(begin, end, STRIDE):
        first = second = third = simd.floats(0.0)
        for tap in range(len(weights)):
            source, weight = at + offsets[tap], simd.floats(weights[tap])
            first = simd.multiply_add(simd.load(work, source), weight, first)
            second = simd.multiply_add(simd.load(work, source + LANES), weight, second)
            third = simd.multiply_add(simd.load(work, source + 2 * LANES), weight, third)
        simd.store(work, to + at, first)
        simd.store(work, to + at + LANES, second)
        simd.store(work, to + at + 2 * LANES, third)


@compiled
def run(net: Network, work: Field32, base: int, slot_size: int, shape: Ints) -> None:
    """Fill every slot from slot 0, which holds a (realization, z, y, x) box of `shape`."""
    row, plane = shape[3], shape[2] * shape[3]
    offsets = np.empty(len(net.weights), np.int64)
    for tap in range(len(offsets)):
        slot, z, y, x = net.sources[tap]
        offsets[tap] = base + slot * slot_size + z * plane + y * row + x
    for stage in range(len(net.first_tap) - 1):
        taps = slice(net.first_tap[stage], net.first_tap[stage + 1])
        stage_offsets, weights = offsets[taps], net.weights[taps]
        before, after = net.margins[stage + 1]
        to = base + (stage + 1) * slot_size
        for realization in range(shape[0]):
            for z in range(before[0], shape[1] - after[0]):
                corner = (realization * shape[1] + z) * plane
                begin = corner + before[1] * row + before[2]
                end = corner + plane - after[1] * row - after[2]
                _weighted_sums(work, to, begin - begin % CACHE_LINE, end, stage_offsets, weights)
