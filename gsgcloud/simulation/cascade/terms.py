"""The ways in which a cascade is laid onto the grid. These values are part of the store format."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Box, Field32, tile_shape
from gsgcloud.simulation.cascade.sampler import Cascade
from gsgcloud.simulation.noise import Noise
from gsgcloud.simulation.terms import linear_function

_PIECE_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class OnGrid:
    """A cascade on the grid's own cells. It varies along `axes`, and is constant along the rest."""

    cascade: Cascade
    axes: tuple[int, ...]

    def sample(self, noise: Noise, block: Box) -> Field32:
        own = block.take([0, *(axis + 1 for axis in self.axes)]).as_4d()
        shape = [n if axis in self.axes else 1 for axis, n in enumerate(block.shape[1:])]
        return self.cascade.sample(noise, own).reshape(-1, *shape)


@dataclass(frozen=True, eq=False)
class Layered:
    """Layers oblique to the grid: the cascade's last axis is a very fine lattice across them.

    Its other axes are the grid's `axes`.
    """

    cascade: Cascade
    axes: tuple[int, ...]
    steps_per_cell: Floats

    def sample(self, noise: Noise, block: Box) -> Field32:
        across = np.rint(linear_function(self.steps_per_cell, block)).astype(np.int64)
        lowest = int(across.min())
        beside = block.take([axis + 1 for axis in self.axes])
        section = Box((*beside.start, lowest), (*beside.shape, int(across.max()) - lowest + 1))
        cells = np.ogrid[Box.whole(block.shape[1:]).slices]
        index: tuple[Any, ...] = (
            slice(None),
            *(cells[axis] for axis in self.axes),
            across - lowest,
        )
        batches = block.tiles((max(1, _PIECE_CELLS // section.size), *block.shape[1:]))
        sections = (self.cascade.sample(noise, batch.over(section).as_4d()) for batch in batches)
        return np.concatenate([values.reshape(-1, *section.shape)[index] for values in sections])


@dataclass(frozen=True, eq=False)
class Pinned:
    """A field with no sill, less its own mean over the first `anchor` cells along z, y and x."""

    term: OnGrid
    anchor: tuple[int, ...]

    def sample(self, noise: Noise, block: Box) -> Field32:
        values = self.term.sample(noise, block)
        values -= _anchor_means(self, noise, block.take([0])).reshape(-1, 1, 1, 1)
        return values


@lru_cache(maxsize=64)
def _anchor_means(pinned: Pinned, noise: Noise, realizations: Box) -> Field32:
    anchor = Box.whole(pinned.anchor)
    lengths = tile_shape(anchor.shape, (1, 1, 1), _PIECE_CELLS)
    sums = np.zeros(realizations.size)
    for piece in anchor.tiles(lengths):
        for batch in realizations.tiles([max(1, _PIECE_CELLS // piece.size)]):
            values = pinned.term.sample(noise, batch.over(piece))
            repeats = piece.size / values[0].size
            sums[batch.slices_in(realizations)] += [
                repeats * v.sum(dtype=np.float64) for v in values
            ]
    return (sums / anchor.size).astype(np.float32)
