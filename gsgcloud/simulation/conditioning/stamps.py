"""Adds a weighted copy of a kernel around each site, on one level's lattice."""

import math
from dataclasses import dataclass

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Box, Field32, Ints, tile_shape
from gsgcloud.simulation.conditioning.kernel import Kernel, evaluate, half_widths, square_of
from gsgcloud.simulation.jit import compiled

_TILE_CELLS = 2**16


@compiled
def _stamp(
    sums: Floats, start: Ints, kernel: Kernel, half: Floats, at: Floats, weights: Floats, near: Ints
) -> None:
    """`sums` is (realization, z, y, x), and begins at the cell `start`."""
    (m00, m01, m02), (m10, m11, m12), (m20, m21, m22) = kernel.metric
    along, kind, square_reach = m02**2 + m12**2 + m22**2, kernel.kind, 1.000001 * kernel.reach**2
    low, end = np.empty(3, np.int64), np.empty(3, np.int64)
    # A plane's rows are short, so they are evaluated together.
    values, spans = np.empty(sums.shape[2] * sums.shape[3]), np.empty((sums.shape[2], 2), np.int64)
    for site in near:
        for axis in range(3):
            place = at[site, axis] - start[axis]
            low[axis] = max(math.ceil(place - half[axis]), 0)
            end[axis] = min(math.floor(place + half[axis]) + 1, sums.shape[axis + 1])
        place = at[site, 2] - start[2]
        for z in range(low[0], end[0]):
            count = 0
            for y in range(low[1], end[1]):
                dz, dy = z + start[0] - at[site, 0], y + start[1] - at[site, 1]
                a, b, c = m00 * dz + m01 * dy, m10 * dz + m11 * dy, m20 * dz + m21 * dy
                first, stop = low[2], end[2]
                if along > 0:  # keep to where the row crosses the support
                    nearest = -(a * m02 + b * m12 + c * m22) / along
                    aside = (
                        (a + nearest * m02) ** 2
                        + (b + nearest * m12) ** 2
                        + (c + nearest * m22) ** 2
                    )
                    width = math.sqrt(max(square_reach - aside, 0) / along)
                    first = math.ceil(min(max(place + nearest - width, first), stop))
                    stop = math.floor(max(min(place + nearest + width + 1, stop), first))
                spans[y, 0], spans[y, 1] = first, stop - first
                for x in range(stop - first):
                    dx = x + first - place
                    values[np.uint64(count + x)] = square_of(
                        kind, a + m02 * dx, b + m12 * dx, c + m22 * dx
                    )
                count += stop - first
            evaluate(kernel, values, count)
            for r in range(len(sums)):
                weight, count = weights[r, site], 0
                for y in range(low[1], end[1]):
                    first, length = spans[y, 0], spans[y, 1]
                    for x in range(length):
                        sums[r, z, y, np.uint64(first + x)] += weight * values[np.uint64(count + x)]
                    count += length


@compiled
def _within(at: Floats, half: Floats, among: Ints, start: Ints, shape: Ints) -> Ints:
    found, count = np.empty(len(among), np.int64), 0
    for site in among:
        reaches = True
        for axis in range(3):
            place = at[site, axis] - start[axis]
            reaches &= -half[axis] <= place <= shape[axis] - 1 + half[axis]
        found[count] = site
        count += reaches
    return found[:count]


@compiled
def _move_onto(out: Field32, corner: Ints, sums: Floats) -> None:
    """Leaves `sums` zero."""
    for r in range(sums.shape[0]):
        for z in range(sums.shape[1]):
            for y in range(sums.shape[2]):
                source, to = (
                    sums[r, z, y],
                    out[corner[0] + r, corner[1] + z, corner[2] + y, corner[3] :],
                )
                for x in range(len(source)):
                    to[x] += source[x]
                    source[x] = 0


@dataclass(frozen=True, eq=False)
class Stamps:
    kernel: Kernel
    at: Floats

    def add(self, out: Field32, block: Box, weights: Floats) -> None:
        """Sums in float64 and in the sites' order, so that the block's shape leaves no trace."""
        kernel, at, origin = self.kernel, self.at, np.array(block.start)
        half = half_widths(kernel.metric, kernel.reach)
        among = _within(at, half, np.arange(len(at)), origin[1:], np.array(block.shape[1:]))
        if not len(among):
            return
        # Realizations share the kernel's values, so a tile keeps several of them together.
        lengths = tile_shape(block.shape, (0.5, 0.5, 0.5, 32), _TILE_CELLS)
        work = np.zeros(math.prod(lengths))
        for tile in block.tiles(lengths):
            start = np.array(tile.start)
            if len(near := _within(at, half, among, start[1:], np.array(tile.shape[1:]))):
                sums, corner = work[: tile.size].reshape(tile.shape), start - origin
                own = weights[corner[0] : corner[0] + len(sums)]
                _stamp(sums, start[1:], kernel, half, at, own, near)
                _move_onto(out, corner, sums)
