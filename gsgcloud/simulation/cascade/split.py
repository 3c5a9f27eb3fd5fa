"""Chooses the cheapest kernel and interpolator that keep one level within its error budget."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.cascade.detail import Detail
from gsgcloud.simulation.cascade.handover import Handover
from gsgcloud.simulation.cascade.interpolation import CHOICES, Choice, midpoint_weights
from gsgcloud.simulation.cascade.plan import Doubling, SeparableKernel, autocorrelation
from gsgcloud.simulation.cascade.residual import Residual
from gsgcloud.simulation.cascade.separate import ever_slower

Option = TypeVar("Option")

_HALOS = {1: (4, 6, 8, 12, 16, 24), 2: (3, 4, 5, 6, 8, 11, 15), 3: (3, 4, 5, 7)}
_TABLE_RADIUS = {1: 32, 2: 16, 3: 14}
# A longer filter passes less, which eases the interpolator's work and adds to the kernel's.
_FILTER_REACHES = (11, 14, 20, 30)


class _Trial(NamedTuple):
    kernel: SeparableKernel | None
    interpolator: Choice
    error: float


def cheapest(
    options: Iterable[Option], error: Callable[[Option], float], budget: float
) -> tuple[Option, float]:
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


def split(
    residual: Residual, axes: tuple[bool, ...], budget: float
) -> tuple[SeparableKernel | None, Doubling]:
    best = None
    for filter_reach in _FILTER_REACHES:
        radius = round(_TABLE_RADIUS[residual.ndim] * (filter_reach / _FILTER_REACHES[0]) ** 0.5)
        radii = _per_axis(radius, residual, axes)
        handover = Handover(residual, axes, np.maximum(radii, 1))
        if best is None and (best := _without_kernel(handover, residual.ndim, budget)):
            break
        detail = Detail(residual, axes, radii, filter_reach)
        halos = [_per_axis(halo, residual, axes) for halo in _HALOS[residual.ndim]]
        trial = _with_kernel(handover, detail, halos, budget)
        if best and trial.error > 0.8 * best.error and trial.error > budget:
            break
        best = trial
        if best.error <= budget:
            break
    assert best is not None
    return best.kernel, Doubling(axes, midpoint_weights(*best.interpolator))


def _without_kernel(handover: Handover, ndim: int, budget: float) -> _Trial | None:
    """A smooth enough residual is handed on whole."""
    for interpolator in CHOICES:
        error = handover.error(np.zeros([1] * ndim), interpolator)
        if error <= budget:
            return _Trial(None, interpolator, error)
        if error > 1000 * budget:
            break
    return None


def _with_kernel(handover: Handover, detail: Detail, halos: list[Ints], budget: float) -> _Trial:
    """Each choice leaves a little of the budget, or of the error it cannot avoid, to the next."""
    interpolator, error = cheapest(CHOICES, partial(handover.error, detail.rough), 0.7 * budget)
    if detail.is_empty:
        return _Trial(None, interpolator, error)

    def error_of(weights: Floats) -> float:
        return handover.error(autocorrelation(weights), interpolator)

    budget = max(budget, error / 0.9)
    weights, error = cheapest(map(detail.kernel, halos), error_of, 0.95 * budget)
    kernel, error = cheapest(
        ever_slower(weights), lambda k: error_of(k.weights), max(budget, error / 0.95)
    )
    return _Trial(kernel, interpolator, error)
