"""Cell-by-cell maps from the Gaussian field to the final one."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gsgcloud.model.base import Number, Positive, Value


class SubGaussian(Value):
    """Y = mean + U (G - mean), U log-normal (Riva, Neuman and Guadagnini 2015)."""

    type: Literal["sub_gaussian"]
    alpha: Annotated[Number, Field(gt=0, le=2)]

    @property
    def log_std(self) -> float:
        """The standard deviation of ln U."""
        return 2 - self.alpha


def _euler_by_name(base: Any) -> Any:
    return None if isinstance(base, str) and base == "e" else base


class Lognormal(Value):
    """base ** G; or, given `mean` and `std`, the log-normal field that has those moments."""

    type: Literal["lognormal"]
    base: Annotated[Annotated[Number, Field(gt=1)] | None, BeforeValidator(_euler_by_name)] = None
    mean: Positive | None = None
    std: Positive | None = None

    @model_validator(mode="after")
    def _is_given_one_way(self) -> Self:
        if (self.mean is None) != (self.std is None):
            raise ValueError("give both mean and std, or neither")
        if self.mean is not None and self.base is not None:
            raise ValueError("base has no meaning beside mean and std")
        return self

    def exponent(self, gaussian_mean: float, gaussian_variance: float) -> tuple[float, float]:
        """(a, b) such that the field is exp(a + b (G - gaussian_mean))."""
        if self.mean is None or self.std is None:
            slope = math.log(self.base or math.e)
            return slope * gaussian_mean, slope
        log_variance = 2 * math.log(math.hypot(1, self.std / self.mean))
        return math.log(self.mean) - log_variance / 2, math.sqrt(log_variance / gaussian_variance)
