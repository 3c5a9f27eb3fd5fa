"""The error made by handing the residual of one level to the next coarser one."""

from functools import cache

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation.accuracy import Accuracy
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.cascade import tables
from gsgcloud.simulation.cascade.interpolation import Choice, lag_mixing, midpoint_weights
from gsgcloud.simulation.cascade.residual import Residual


@cache
def _mixing(interpolator: Choice | None, radius: int) -> Floats:
    if interpolator is None:
        return np.eye(2 * radius + 1)[None]
    mixing = lag_mixing(midpoint_weights(*interpolator), radius)
    return np.asarray(mixing / mixing.sum(axis=2, keepdims=True))


class Handover:
    """Checks every lag within `radii`, from odd and even cells alike."""

    def __init__(self, residual: Residual, axes: tuple[bool, ...], radii: Ints) -> None:
        self._axes, self._radii = axes, radii
        self._factors: Ints = np.where(axes, 2, 1)
        self._coarse = residual.coarsened(self._factors)
        self._wanted = residual.table(radii)
        self._variogram = residual.variogram(radii)
        self._floor = residual.target.floor
        # Beyond the grid a power variogram exceeds 1, and errors count in proportion.
        self._unit = max(1.0, float(residual.variogram(np.array(axes, np.int64)).max()))
        grids = np.ix_(*map(range, self._factors), *(range(-r, r + 1) for r in radii))
        parities, lags = grids[: len(axes)], grids[len(axes) :]
        self._first_parity = parities
        self._second_parity = tuple(
            (parity + lag) % factor
            for parity, lag, factor in zip(parities, lags, self._factors, strict=True)
        )

    def _interpolated(self, delivered: Floats, interpolator: Choice) -> Floats:
        """The covariance that comes back, by the first cell's parities and then by lag."""
        pairs = zip(self._axes, self._radii.tolist(), strict=True)
        mixings = [_mixing(interpolator if doubled else None, radius) for doubled, radius in pairs]
        reach = np.array([mixing.shape[2] // 2 for mixing in mixings])
        spent = tables.resized(tables.decimated(delivered, self._factors), reach)
        table = self._coarse.table(reach) - spent
        for mixing in mixings:
            table = np.tensordot(table, mixing, (0, 2))
        return table.transpose([*range(0, table.ndim, 2), *range(1, table.ndim, 2)])

    def error(self, delivered: Floats, interpolator: Choice) -> float:
        """As a tolerance, if this level's kernel has the covariance `delivered`."""
        handed = self._wanted - tables.resized(delivered, self._radii)
        error = self._interpolated(delivered, interpolator) - handed
        in_variance = error[(..., *self._radii)]
        in_variogram = (
            in_variance[self._first_parity] + in_variance[self._second_parity]
        ) / 2 - error
        return Accuracy.of(error / self._unit, in_variogram, self._variogram, self._floor).worst
