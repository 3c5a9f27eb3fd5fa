"""Finds each cell's simulated neighbours, along a spiral of lags by falling covariance."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.cascade.tables import lags_within, radii_of
from gsgcloud.simulation.jit import compiled, inlined
from gsgcloud.simulation.sequential.path import Cells
from gsgcloud.simulation.sequential.region import Region, octant


class Spiral(NamedTuple):
    shape: tuple[int, int, int]  # the grid's
    lags: Cells  # a row of z, y, x each
    steps: Cells  # in the flat grid
    table_steps: Cells  # in the flat table of covariances
    short: NDArray[np.bool_]  # the table holds the difference of any two such lags


class Known(NamedTuple):
    """The cells that are nodes so far."""

    flags: NDArray[np.uint8]
    first: Ints  # the corners of a box around them, kept for the octants alone
    last: Ints


def known_at(cells: Ints, shape: Ints) -> Known:
    flags, places = np.zeros(shape.prod(), np.uint8), np.array(np.unravel_index(cells, shape))
    flags[cells] = 1
    return Known(flags, places.min(axis=1, initial=shape.max()), places.max(axis=1, initial=0))


def spiral_of(region: Region, radii: Ints, table: Floats, shape: Ints) -> Spiral:
    box: Any = lags_within(radii).reshape(-1, 3).astype(np.int32)
    half = box[len(box) // 2 + 1 :]
    squares = region.squares(half)
    half, squares = half[squares <= region.limit], squares[squares <= region.limit]
    table_radii = radii_of(table)
    covariances = table[*(half + table_radii).T]
    # Rounded, so that ties are the same ones on every processor.
    keys = [
        (key / (key.max(initial=0) or 1)).astype(np.float32).view(np.uint32).astype(np.uint64)
        for key in (table[tuple(table_radii)] - covariances + 1e-9 * table.max(), squares)
    ]
    half = half[np.argsort(keys[0] << np.uint64(32) | keys[1], kind="stable")]
    lags = np.stack([-half, half], axis=1).reshape(-1, 3)

    def steps_in(sides: tuple[int, ...]) -> Cells:
        return np.asarray((lags[:, 0] * sides[1] + lags[:, 1]) * sides[2] + lags[:, 2], np.int32)

    depth, height, width = sides = tuple(shape.tolist())
    short = (np.abs(lags) <= np.where(table_radii < shape - 1, table_radii // 2, shape)).all(axis=1)
    return Spiral((depth, height, width), lags, steps_in(sides), steps_in(table.shape), short)


@inlined
def place_of(cell: int, shape: tuple[int, int, int]) -> tuple[int, int, int]:
    row = np.uint32(cell) // np.uint32(shape[2])
    z = np.int64(np.uint32(row) // np.uint32(shape[1]))
    return z, np.int64(row) - z * shape[1], cell - np.int64(row) * shape[2]  # type: ignore[return-value]


@inlined
def _room_in_octants(known: Known, place: tuple[int, int, int], each: int) -> int:
    """At the edge of what is known some cannot be filled, and the search must not wait for them."""
    for axis in range(3):
        known.first[axis] = min(known.first[axis], place[axis])
        known.last[axis] = max(known.last[axis], place[axis])
    z, y, x = place[0] - known.first[0], place[1] - known.first[1], place[2] - known.first[2]
    above, north, east = (
        known.last[0] - place[0],
        known.last[1] - place[1],
        known.last[2] - place[2],
    )
    total = 0
    for layers, vertical in (z, z), (above + 1, above):
        total += min(each, layers * y * (east + 1)) + min(each, layers * (y + 1) * x)
        total += min(each, layers * (north + 1) * east)
        total += min(each, layers * north * (x + 1) + vertical)
    return total


@compiled
def find_nodes(spiral: Spiral, per_octant: int, known: Known, path: Cells, found: Cells) -> None:
    """Fills a row of `found` with places in the spiral, and then -1. The path becomes known."""
    shape, lags, steps, flags = spiral.shape, spiral.lags, spiral.steps, known.flags
    depth, height, width = np.uint64(shape[0]), np.uint64(shape[1]), np.uint64(shape[2])
    taken = np.zeros(8, np.int64)
    for i, cell in enumerate(path):
        z, y, x = place_of(cell, shape)
        count, wanted = 0, found.shape[1]
        if per_octant:
            wanted = min(wanted, _room_in_octants(known, (z, y, x), per_octant))
            taken[:] = 0
        for rank in range(np.uint64(0), np.uint64(len(steps))):
            if count == wanted:
                break
            dz, dy, dx = lags[rank, 0], lags[rank, 1], lags[rank, 2]
            is_inside = (np.uint64(y + dy) < height) & (np.uint64(x + dx) < width)
            if is_inside & (np.uint64(z + dz) < depth):
                hit = np.int64(flags[np.uint64(cell + steps[rank])])
                if per_octant and hit:
                    taken[octant(dz, dy, dx)] += 1
                    hit = np.int64(taken[octant(dz, dy, dx)] <= per_octant)
                # With no branch on `hit`, which the processor cannot foresee.
                found[np.uint64(i), np.uint64(count)] = rank
                count += hit  # type: ignore[assignment]
        for rest in range(count, found.shape[1]):
            found[i, rest] = -1
        flags[cell] = 1
