"""Finds each cell's nearest data. They do not depend on the path, so this is done once."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.base import Floats
from gsgcloud.model.methods import SequentialMethod
from gsgcloud.simulation.box import Box, Ints, tile_shape
from gsgcloud.simulation.jit import compiled
from gsgcloud.simulation.sequential.region import Region, octant

SiteNumbers: TypeAlias = NDArray[np.int16]

_TILE_CELLS = 1024


@compiled
def _select(
    region: Region, per_octant: int, sites: Floats, least: Floats, cells: Floats, out: SiteNumbers
) -> None:
    """`least` rises, and bounds each site's squared distance from any of the cells."""
    most, m = out.shape[1], region.metric
    squares, octants, taken = np.zeros(most), np.zeros(most, np.int64), np.zeros(8, np.int64)
    for i in range(len(cells)):
        count, bound, chosen = 0, region.limit, out[i]
        taken[:] = 0
        for site in range(len(sites)):
            if least[site] > bound:
                break
            z, y, x = (
                sites[site, 0] - cells[i, 0],
                sites[site, 1] - cells[i, 1],
                sites[site, 2] - cells[i, 2],
            )
            square = 0.0
            for row in range(3):
                square += (m[row, 0] * z + m[row, 1] * y + m[row, 2] * x) ** 2
            if square > bound:
                continue
            own, place = octant(z, y, x) if per_octant else 0, count
            is_crowded = per_octant and taken[own] == per_octant
            if is_crowded or count == most:  # then it replaces the farthest that it competes with
                place -= 1
                while is_crowded and octants[place] != own:
                    place -= 1
                if square >= squares[place]:
                    continue
                taken[octants[place]] -= 1
            else:
                count += 1
            while place and squares[place - 1] > square:
                squares[place], octants[place] = squares[place - 1], octants[place - 1]
                chosen[place] = chosen[place - 1]
                place -= 1
            squares[place], octants[place], chosen[place] = square, own, site
            taken[own] += 1
            if count == most:
                bound = squares[most - 1]


def nearby_data(
    region: Region, method: SequentialMethod, shape: Ints, positions: Floats, numbers: Ints
) -> SiteNumbers:
    """A row for each cell: of the sites with these `numbers`, the nearest first, and then -1."""
    most = min(method.max_data, len(numbers), 8 * method.per_octant or method.max_data)
    nearby = np.empty((*shape, most), np.int16)
    whole, sites = Box.whole(shape.tolist()), positions[numbers]
    steps = np.linalg.norm(region.metric, axis=0)
    # Tiles that are about round in the metric; the odd overheads only set their proportions.
    overheads = np.maximum(steps[steps > 0].min() / np.maximum(steps, 1e-300), 1e-6) / 4
    for tile in whole.tiles(tile_shape(whole.shape, overheads, _TILE_CELLS)) if most else ():
        cells = tile.positions()
        centre = cells.mean(axis=0)
        spread = np.sqrt(region.squares(cells - centre).max())
        least = np.maximum(0.999999 * np.sqrt(region.squares(sites - centre)) - spread, 0) ** 2
        order = np.argsort(least.astype(np.float32), kind="stable")
        chosen = np.full((tile.size, most), -1, np.int16)
        _select(region, method.per_octant, sites[order], least[order], cells.copy(), chosen)
        nearby[tile.slices] = np.append(numbers[order], -1)[chosen].reshape(*tile.shape, most)
    return nearby.reshape(whole.size, most)
