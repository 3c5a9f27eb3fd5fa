"""Tables between normal scores and the values of a distribution."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gsgcloud.errors import InputError
from gsgcloud.model.base import Floats
from gsgcloud.model.transforms import Distribution, SubGaussian
from gsgcloud.simulation.transforms.curve import Curve

_WIDEST_SCORE = 8
_NARROWEST_SCORE = 5  # where a quantile function that fails in the far tails must still work


def _scores(reach: int, per_unit: int) -> Floats:
    return np.arange(-reach * per_unit, reach * per_unit + 1) / per_unit


def distribution_curve(step: Distribution) -> Curve:
    from scipy.stats import rv_continuous

    frozen = step.frozen()
    # Without a formula, scipy finds each quantile by a search, which may take a second.
    has_formula = type(frozen.dist)._ppf is not rv_continuous._ppf
    scores = _scores(_WIDEST_SCORE, 256) if has_formula else _scores(6, 16)
    tails, lower = special.ndtr(-np.abs(scores)), scores < 0
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            values = np.concatenate([frozen.ppf(tails[lower]), frozen.isf(tails[~lower])])
        except (ValueError, RuntimeError, OverflowError):
            values = np.full(len(scores), np.nan)
    usable = np.abs(values) < 1e300
    reach = np.abs(scores[~usable]).min(initial=np.inf)
    if reach <= _NARROWEST_SCORE:
        raise InputError(f"transform: scipy cannot compute the quantiles of this {step.name}")
    kept = np.abs(scores) < reach
    # Noise in the far tails must not spread inwards.
    below = np.minimum.accumulate(values[kept & (scores <= 0)][::-1])[:0:-1]
    rising = np.concatenate([below, np.maximum.accumulate(values[kept & ~lower])])
    return Curve(float(scores[kept][0]), float(scores[1] - scores[0]), rising)


def subordinator_quantiles(step: SubGaussian, scores: Floats) -> Floats:
    if step.shape is None:
        return np.exp(step.log_std * scores)
    if step.subordinator == "pareto":
        unit = np.exp(-special.log_ndtr(-scores) / step.shape)
    else:
        tails = special.ndtr(-np.abs(scores))
        below, above = (
            special.gammaincinv(step.shape, tails),
            special.gammainccinv(step.shape, tails),
        )
        unit = np.where(scores < 0, below, above)
    return np.asarray((step.scale or 1.0) * unit)


def subordinator_curve(step: SubGaussian) -> Curve:
    return Curve(-7.0, 1 / 256, subordinator_quantiles(step, _scores(7, 256)))


@dataclass(frozen=True, eq=False)
class SubGaussianScores:
    """The normal score of U G, tabulated against asinh(U G / unit)."""

    unit: float
    curve: Curve

    @classmethod
    def of(cls, step: SubGaussian, std: float) -> "SubGaussianScores":
        nodes = _scores(9, 32)
        spreads = std * subordinator_quantiles(step, nodes)
        weights = special.softmax(-(nodes**2) / 2)
        unit = float(spreads[nodes == -3][0])
        places = np.arange(0, np.arcsinh(_WIDEST_SCORE * spreads[-1] / unit), 1 / 128)
        with np.errstate(over="ignore"):
            tails = special.ndtr(-unit * np.sinh(places[1:, None]) / spreads) * weights
        half = -special.ndtri(tails.sum(axis=1))
        half = half[half < _WIDEST_SCORE + 0.5]
        return cls(unit, Curve(-len(half) / 128, 1 / 128, np.concatenate([-half[::-1], [0], half])))

    def __call__(self, values: Any) -> Floats:
        return self.curve(np.arcsinh(values.astype(np.float64) / self.unit))

    def inverse(self, scores: Floats) -> Floats:
        return np.asarray(self.unit * np.sinh(self.curve.inverse(scores)))
