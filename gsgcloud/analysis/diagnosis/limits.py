"""The range in which a right ensemble's average of a measure falls."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from gsgcloud.model.base import Floats

# For each of the dozen or so sets of comparisons that a variable undergoes.
FALSE_ALARM = 3e-5


class Limits(NamedTuple):
    expected: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, draws: Floats, samples: int, slack: Floats | float, independent: int = 0) -> Self:
        """For the mean of `samples` values like each row of `draws`.

        The error of the draws' own mean counts, and Student's t allows for that of their spread.
        A skewed or long-tailed measure gets a gamma distribution's tail. One whose spread the
        draws cannot tell gets no limits.
        """
        count, independent = draws.shape[1], independent or draws.shape[1]
        expected = draws.mean(axis=1)
        deviations = draws - expected[:, None]
        groups = deviations.reshape(len(draws), independent, -1).mean(axis=2)
        spread = np.sqrt(np.einsum("ij,ij->i", deviations, deviations) / max(count - 1, 1))
        error = np.sqrt(spread**2 / samples + (groups**2).mean(axis=1) / max(independent - 1, 1))

        deviations /= np.where(spread > 0, spread, 1)[:, None]
        squares = deviations**2
        skewness, kurtosis = (
            np.einsum("ij,ij->i", squares, by) / count for by in (deviations, squares)
        )
        freedom = np.minimum(2 * count / np.maximum(kurtosis - 1, 2), max(independent - 1, 1))
        z = -special.stdtrit(freedom, FALSE_ALARM / (2 * len(draws)))
        tails = (kurtosis - 3) / 1.5  # a gamma distribution's is its skewness squared

        def reach(side: int) -> Floats:
            is_long = side * skewness > 0
            square = np.where(is_long, np.maximum(tails, skewness**2), tails - skewness**2)
            skewed = z + np.sqrt(np.maximum(square, 0) / samples) * z * z / 5
            return np.where(kurtosis > max(count / 10, 20), np.inf, error * skewed + slack)

        return cls(expected, expected - reach(-1), expected + reach(1))

    def departures(self, observed: Floats) -> Floats:
        """Beyond 1 is outside."""
        room = np.where(observed > self.expected, self.high, self.low) - self.expected
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = np.abs((observed - self.expected) / room)
        return np.where(
            observed == self.expected, 0, np.nan_to_num(ratio, nan=np.inf, posinf=np.inf)
        )
