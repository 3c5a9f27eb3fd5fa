"""Chooses the cheapest kernel and interpolator that keep one level within its error budget."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import numpy as np

from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.cascade.detail import Detail
from gsgcloud.simulation.cascade.handover import Handover
from gsgcloud.simulation.cascade.interpolation import CHOICES, midpoint_weights
from gsgcloud.simulation.cascade.plan import Doubling, SeparableKernel, autocorrelation
from gsgcloud.simulation.cascade.residual import Residual
from gsgcloud.simulation.cascade.separate import ever_finer

Option = TypeVar("Option")

_HALOS = {1: (4, 6, 8, 12, 16), 2: (3, 4, 5, 6, 8, 11), 3: (3, 4, 5, 7)}
_TABLE_RADIUS = {1: 32, 2: 16, 3: 14}


def cheapest(options: Iterable[Option], error: Callable[[Option], float], budget: float) -> tuple[Option, float]:
    """The first option within budget or, if there is none, the first that is nearly the best."""
    tried = []
    for option in options:
        tried.append((option, error(option)))
        if tried[-1][1] <= budget:
            return tried[-1]
    best = min(reached for _, reached in tried)
    return next(pair for pair in tried if pair[1] <= 1.15 * best)


def _per_axis(length: int, residual: Residual, axes: tuple[bool, ...]) -> Ints:
    """Along an axis whose cells are far apart for the model, the rough part reaches few cells."""
    nearness = residual.step_lengths.min() / residual.step_lengths
    return np.where(axes, length, np.minimum(1.5 * length * nearness, length)).astype(np.int64)


def split(residual: Residual, axes: tuple[bool, ...], budget: float) -> tuple[SeparableKernel | None, Doubling]:
    radii = _per_axis(_TABLE_RADIUS[residual.ndim], residual, axes)
    handover = Handover(residual, axes, np.maximum(radii, 1))

    nothing = np.zeros([1] * residual.ndim)
    for interpolator in CHOICES:
        reached = handover.error(nothing, interpolator)
        if reached <= budget:
            return None, Doubling(axes, midpoint_weights(*interpolator))
        if reached > 1000 * budget:
            break

    detail = Detail(residual, axes, radii)
    interpolator, floor = cheapest(CHOICES, partial(handover.error, detail.rough), 0.7 * budget)
    budget = max(budget, floor / 0.9)
    doubling = Doubling(axes, midpoint_weights(*interpolator))
    if detail.is_empty:
        return None, doubling
    weights, floor = cheapest(
        (detail.kernel(_per_axis(halo, residual, axes)) for halo in _HALOS[residual.ndim]),
        lambda weights: handover.error(autocorrelation(weights), interpolator),
        0.95 * budget,
    )
    kernel, _ = cheapest(
        ever_finer(weights),
        lambda kernel: handover.error(autocorrelation(kernel.weights), interpolator),
        max(budget, floor / 0.95),
    )
    return kernel, doubling
