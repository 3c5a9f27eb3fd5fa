"""Brings distant sites nearer, so that the unconditional field need not reach out to them.

Across a gap wider than the covariance's support nothing is correlated, however wide it is.
"""

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.model.tabulated import Tabulated
from gsgcloud.simulation.conditioning.kernel import continuous_parts, half_widths
from gsgcloud.simulation.terms import grid_shape

_NEGLIGIBLE = 1e-7


def support(spec: EnsembleSpec, positions: Floats, negligible: float = _NEGLIGIBLE) -> Floats:
    """The lag beyond which the correlation is negligible: in cells, along z, y and x."""
    parts = continuous_parts(spec, positions).values()
    widths = [half_widths(part.metric, part.support(negligible)) for part in parts]
    for part in spec.covariance:
        if isinstance(part, Tabulated):
            widths.append(np.array(np.array(part.table, ndmin=3).shape, np.float64))
    return np.asarray(np.max([np.ones(3), *widths], axis=0))


def with_gaps_closed(spec: EnsembleSpec, positions: Floats) -> Floats:
    """Sites outside the grid move by whole cells, and all covariances stay as they are."""
    moved = positions.copy()
    for along, last, widest in zip(
        moved.T, grid_shape(spec.grid) - 1, support(spec, positions), strict=True
    ):
        for side, beyond in (1, along - last), (-1, -along):
            outside = np.flatnonzero(beyond > 0)
            outside = outside[np.argsort(beyond[outside])]
            spare = np.floor(np.diff(beyond[outside], prepend=0) - widest)
            along[outside] -= side * np.cumsum(np.maximum(spare, 0))
    return moved
