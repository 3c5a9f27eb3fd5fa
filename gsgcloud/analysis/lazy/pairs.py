"""A graph over all the pairs of cells at some lags, with a task for each pair of chunks."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from gsgcloud.analysis.lazy.graphs import Graph
from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Box, Ints, indices, tile_shape

_CACHED_CELLS = 2**16
_BRANCHES = 16


class Tally(Protocol):
    """What is gathered from the pairs: a row of numbers for each lag, which starts as zeros."""

    @property
    def width(self) -> int: ...

    def of(self, lag: int, tails: NDArray[Any], heads: NDArray[Any]) -> Any: ...

    def merged(self, first: Floats, second: Floats) -> Floats: ...


class _Overlap(NamedTuple):
    lag: int
    tails: Box  # within a chunk
    heads: Box  # within its partner


def _along(edges: Ints, chunk: int, step: int) -> Iterator[tuple[int, int, int, int]]:
    """On one axis: each partner, where the pairs start in both chunks, and their number."""
    low, high = max(edges[chunk] + step, 0), min(edges[chunk + 1] + step, edges[-1])
    while low < high:
        partner = int(np.searchsorted(edges, low, "right")) - 1
        end = min(high, edges[partner + 1])
        yield partner, int(low - step - edges[chunk]), int(low - edges[partner]), int(end - low)
        low = end


def _partners(
    edges: Sequence[Ints], chunk: tuple[int, ...], steps: Ints
) -> dict[tuple[int, ...], list[_Overlap]]:
    found = defaultdict(list)
    for lag, step in enumerate(steps.tolist()):
        for parts in itertools.product(*map(_along, edges, chunk, step)):
            partner, tail, head, shape = zip(*parts, strict=True)
            found[partner].append(_Overlap(lag, Box(tail, shape), Box(head, shape)))
    return found


@dataclass(frozen=True)
class _Gathering:
    tally: Tally
    lags: int
    overlaps: list[_Overlap]

    def __call__(self, chunk: Any = None, partner: Any = None) -> Floats:
        rows = np.zeros((self.lags, self.tally.width))
        for lag, own, other in self.overlaps:
            tails, heads = chunk[own.slices], partner[other.slices]
            lengths = tile_shape(own.shape, [*[0] * (len(own.shape) - 1), 1], _CACHED_CELLS)
            tiles = (tile.slices for tile in Box.whole(own.shape).tiles(lengths))
            parts = np.array(
                [self.tally.of(lag, tails[tile], heads[tile]) for tile in tiles], float
            )
            rows[lag] = _folded(self.tally.merged, parts)
        return rows


def _folded(merged: Callable[[Floats, Floats], Floats], parts: Any) -> Floats:
    """Along the first axis, half onto half."""
    parts = np.asarray(parts)
    while half := len(parts) // 2:
        parts = np.concatenate([merged(parts[:half], parts[half : 2 * half]), parts[2 * half :]])
    return np.asarray(parts[0])


def over_pairs(data: da.Array, steps: Ints, tally: Tally) -> da.Array:
    """[lag, the tally's row]. A step goes from a pair's tail to its head."""
    graph = Graph(f"pairs-{tokenize(data, steps, tally)}")
    edges = [np.cumsum([0, *lengths]) for lengths in data.chunks]
    keys = [
        graph.add(_Gathering(tally, len(steps), overlaps), (data.name, *own), (data.name, *partner))
        for own in indices(data.numblocks)
        for partner, overlaps in _partners(edges, own, steps).items()
    ] or [graph.add(_Gathering(tally, len(steps), []))]
    total = graph.tree(partial(_folded, tally.merged), keys, _BRANCHES)
    return graph.array({(0, 0): total}, ((len(steps),), (tally.width,)), data)
