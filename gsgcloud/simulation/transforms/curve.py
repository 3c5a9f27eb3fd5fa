"""A rising function from a table: far quicker than the quantile functions that it stands for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation.jit import compiled


@compiled
def _evaluate(x: Any, start: float, per_step: float, cubics: Floats, out: Floats) -> None:
    for i in range(len(x)):
        place = (x[i] - start) * per_step
        place = min(place, len(cubics)) if place > 0 else 0.0
        piece = min(int(place), len(cubics) - 1)
        t, c = place - piece, cubics[piece]
        out[i] = c[0] + t * (c[1] + t * (c[2] + t * c[3]))


def bisected(rising: Callable[[Floats], Floats], wanted: Floats, low: float, high: float) -> Floats:
    """Where a function reaches each wanted value, or else the nearer bound."""
    found, step = np.full(wanted.shape, (low + high) / 2), (high - low) / 4
    for _ in range(54):
        found += np.where(rising(found) < wanted, step, -step)
        step /= 2
    return found


@dataclass(frozen=True, eq=False)
class Curve:
    """Monotone cubics through evenly spaced values (Fritsch and Butland 1984); level beyond."""

    start: float
    step: float
    values: Floats

    def __post_init__(self) -> None:
        if self.values.ndim != 1 or len(self.values) < 2:
            raise ValueError("a curve needs two values")

    @cached_property
    def _cubics(self) -> Floats:
        rises = np.diff(self.values)
        with np.errstate(divide="ignore", over="ignore"):
            slopes = np.concatenate([rises[:1], 2 / (1 / rises[:-1] + 1 / rises[1:]), rises[-1:]])
        left, right = slopes[:-1], slopes[1:]
        terms = self.values[:-1], left, 3 * rises - 2 * left - right, left + right - 2 * rises
        return np.stack(terms, axis=1)

    def __call__(self, x: Any) -> Floats:
        out = np.empty(x.shape)
        _evaluate(x.ravel(), self.start, 1 / self.step, self._cubics, out.ravel())
        return out

    def inverse(self, wanted: Floats) -> Floats:
        """NaN outside the open range of the values."""
        found = bisected(self, wanted, self.start, self.start + self.step * (len(self.values) - 1))
        return np.where((self.values[0] < wanted) & (wanted < self.values[-1]), found, np.nan)
