"""Where neighbours are sought: the search ellipsoid, and its octants."""

import math
from typing import NamedTuple

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.model.methods import SequentialMethod
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.model.structure import Anisotropic
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.conditioning.kernel import full_metric, half_widths
from gsgcloud.simulation.jit import inlined
from gsgcloud.simulation.terms import grid_shape

_LEAST_RADIUS = 8  # in cells, where a box is cut down to size


class Region(NamedTuple):
    metric: Floats  # from a (z, y, x) lag to distances
    limit: float  # of the squared distance

    def squares(self, lags: Floats | Ints) -> Floats:
        return np.asarray(sum((lags @ row) ** 2 for row in self.metric))

    def cut_down(self, radii: Ints, most_cells: int) -> Ints:
        """The radii of a box of lags, or of the largest part of it, shaped like the region."""
        proportions = half_widths(self.metric, 1)
        reach = float((radii / proportions).max())
        least = np.minimum(radii, _LEAST_RADIUS)
        while math.prod((2 * radii + 1).tolist()) > most_cells:
            reach *= 0.97
            radii = np.clip(reach * proportions, least, radii).astype(np.int64)
        return radii

    def radii(self, spec: EnsembleSpec, method: SequentialMethod) -> Ints:
        """Of the box of lags at which nodes may lie."""
        radii = np.minimum(half_widths(self.metric, self.limit**0.5), grid_shape(spec.grid) - 1)
        if method.max_lag:
            own = radii[3 - spec.grid.ndim :]
            np.minimum(own, method.max_lag[::-1], out=own)
        return np.asarray(radii, np.int64)


def search_region(spec: EnsembleSpec, method: SequentialMethod) -> Region:
    """Without a radius it has no limit, and the shape of the largest structure."""
    if ellipsoid := method.ellipsoid(spec.grid):
        return Region(full_metric(ellipsoid, spec.grid), 1 + 1e-9)
    shaped = [part for part in spec.covariance if isinstance(part, Anisotropic)]
    if not shaped:
        return Region(np.diag([*spec.grid.spacing, 1.0, 1.0][2::-1]), math.inf)
    metric = full_metric(max(shaped, key=lambda part: part.sill), spec.grid)
    return Region(metric / np.abs(metric).max(), math.inf)


@inlined
def octant(z: float, y: float, x: float) -> int:
    """GSLIB's, along the grid's axes: each quadrant has one of its edges, and one the vertical."""
    quadrant = 3
    if x >= 0 and y < 0:
        quadrant = 0
    elif x < 0 and y <= 0:
        quadrant = 1
    elif x > 0 and y >= 0:
        quadrant = 2
    return quadrant + 4 * (z < 0)
