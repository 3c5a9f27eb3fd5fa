"""The cells from which a structure's value at an off-centre site is kriged.

They are a box along the model's lattice axes. Where some of those axes are far finer than others
in the model's metric, ever coarser boxes reach out along them.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from gsgcloud.model.base import Floats
from gsgcloud.simulation.accuracy import VARIOGRAM_FLOOR, VARIOGRAM_RATIO
from gsgcloud.simulation.box import Box, Ints
from gsgcloud.simulation.cascade import lattice
from gsgcloud.simulation.conditioning.kernel import Continuous, Kernel, between
from gsgcloud.simulation.noise import Noise

_HALF_WIDTHS = (1, 2, 3, 4, 6, 8, 12)
_MAX_CELLS = 1400
_MAX_SPANNED = 2**21
_RIDGE = 1e-12  # in sills: a smooth model's matrix is singular to rounding
_PROBED_SITES, _PROBED_CELLS = 24, 1500


def lattice_basis(part: Continuous, axes: list[int]) -> Ints:
    """Columns that are short and nearly orthogonal in the model's metric; only `axes` mix."""
    basis = np.eye(3, dtype=np.int64)
    if len(axes) > 1:
        longest = np.clip(part.extent[axes].max() / 4, 1, 64)
        basis[np.ix_(axes, axes)] = lattice.shortened(
            np.eye(len(axes), dtype=np.int64), part.metric[:, axes], 2, longest
        )
    return basis


def stencil_weights(kernel: Kernel, offsets: Ints, lags: Floats) -> Floats:
    """[site, cell], for sites at these lags from the stencil's base."""
    cells = offsets.astype(np.float64)
    matrix = between(kernel, cells, cells) + _RIDGE * kernel.at_zero * np.eye(len(cells))
    factors = linalg.lu_factor(matrix)
    solved = linalg.lu_solve(factors, between(kernel, lags, cells).T, overwrite_b=True)
    return np.ascontiguousarray(solved.T)


def _boxes(half: int, axes: list[int], steps: Floats, extent: Floats, coarsest: float) -> Ints:
    """On the lattice; coarsened until the steps reach `coarsest`, or the boxes pass the extent."""
    strides = np.ones(3, np.int64)
    cells: set[tuple[int, ...]] = set()
    while True:
        lengths = steps * strides
        growing = (lengths > 0) & (lengths < coarsest / 1.5) & (half * strides < extent)
        finest = lengths[growing].min(initial=np.inf)
        # The inner boxes are about as wide along each axis, in the model's metric.
        halves = np.clip(np.rint(half * finest / np.maximum(lengths, 1e-200)), 1, half).astype(int)
        lines = [
            range(-n * stride + (stride == 1), n * stride + 1, stride) if axis in axes else [0]
            for axis, (n, stride) in enumerate(zip(halves.tolist(), strides.tolist(), strict=True))
        ]
        cells.update(itertools.product(*lines))
        if not growing.any():
            return np.array(sorted(cells), np.int64)
        strides[growing & (lengths < 1.42 * finest)] *= 2


def _candidates(part: Continuous, basis: Ints, steps: Floats, coarsest: float) -> Iterator[Ints]:
    extent = np.abs(lattice.inverse(basis)) @ part.extent
    reaches = (0, coarsest / 256, coarsest / 16, coarsest)
    made = (
        _boxes(half, part.axes, steps, extent, reach) @ basis.T
        for half in _HALF_WIDTHS
        if (2 * half) ** len(part.axes) <= _MAX_CELLS
        for reach in reaches
    )
    distinct = {offsets.tobytes(): offsets for offsets in made}
    for place, offsets in enumerate(sorted(distinct.values(), key=len)):
        if place == 0 or (len(offsets) <= _MAX_CELLS and Box.around(offsets).size <= _MAX_SPANNED):
            yield offsets


def _probed_cells(part: Continuous, basis: Ints, steps: Floats, coarsest: float) -> Floats:
    """At every distance up to many times the coarsest step, as lags from the base."""
    normals = Noise(0).draw(Box.whole((_PROBED_CELLS, 3))).astype(np.float64)
    distances = np.geomspace(steps[steps > 0].min(), 8 * steps.max(), _PROBED_CELLS)[:, None]
    extent = np.abs(lattice.inverse(basis)) @ part.extent
    spreads = np.clip(distances / np.maximum(steps, 1e-200), 1, extent + 1) * (steps > 0)
    return np.asarray(np.unique(np.rint(normals * spreads + 0.5 * (steps > 0)), axis=0) @ basis.T)


def plan_stencil(
    part: Continuous, kernel: Kernel, positions: Floats, tolerance: float
) -> tuple[Ints, Ints, float, float]:
    """The smallest stencil that is accurate enough, or else the best.

    Returns each site's base cell, the offsets, the largest error in a covariance between a site
    and a cell, and the longest lattice step that a site lies across.
    """
    basis, varies = lattice_basis(part, part.axes), part.metric.any(axis=0)
    on_lattice = np.where(varies, positions @ lattice.inverse(basis).T, 0)
    bases = (np.floor(on_lattice) @ basis.T).astype(np.int64)
    steps = np.linalg.norm(part.metric @ basis, axis=0)
    coarsest = float((steps * (on_lattice % 1).any(axis=0)).max())
    if not coarsest:
        return bases, np.zeros((1, 3), np.int64), 0.0, 0.0

    lags = np.unique((positions - bases) * varies, axis=0)
    lags = lags[:: -(-len(lags) // _PROBED_SITES)]
    cells = _probed_cells(part, basis, steps, coarsest)
    wanted = between(kernel, lags, cells)
    across = float(part.structure.variogram_at(np.array([coarsest]))[0])
    allowed = tolerance / 2 * min(part.variance, VARIOGRAM_RATIO * across)
    tried = []
    for offsets in _candidates(part, basis, steps, coarsest):
        delivered = stencil_weights(kernel, offsets, lags) @ between(kernel, offsets, cells)
        tried.append((float(np.abs(delivered - wanted).max()), offsets))
        if tried[-1][0] <= allowed + VARIOGRAM_FLOOR * part.variance:
            break
    error, offsets = min(tried, key=lambda stencil: stencil[0])
    return bases, offsets, error, coarsest
