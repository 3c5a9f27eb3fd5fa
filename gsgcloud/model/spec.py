"""The whole description of an ensemble."""

import math
import secrets
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gsgcloud.errors import InputError
from gsgcloud.model import covariances, power_laws
from gsgcloud.model.base import Count, Floats, Integer, Number, Value, as_sequence
from gsgcloud.model.grid import Grid
from gsgcloud.model.messages import explain
from gsgcloud.model.options import AutoMethod, CascadeMethod, CirculantMethod, Output
from gsgcloud.model.structure import Structure
from gsgcloud.model.tabulated import Tabulated
from gsgcloud.model.transforms import Lognormal, SubGaussian

MAX_STRUCTURES = 256  # each has one byte of the noise key


def _resolve(structure: Structure, info: ValidationInfo) -> Structure:
    if "grid" not in info.data:
        return structure
    grid = info.data["grid"]
    try:
        with np.errstate(all="raise", under="ignore"):
            resolved = structure.resolved(grid)
            if isinstance(resolved, power_laws.Power):
                size = resolved.variogram(np.diag(grid.spacing)).max()
            else:
                size = resolved.sill or 1.0
    except ArithmeticError:
        raise ValueError("its numbers are too extreme to compute with") from None
    # The Gaussian field is computed in float32.
    if not 1e-50 <= size <= 1e50:
        raise ValueError(f"its variance, {size:g}, lies outside 1e-50 to 1e50; change the units")
    return resolved


def _named(given: Any) -> Any:
    """Let `circulant` stand for {type: circulant}."""
    return {"type": given} if isinstance(given, str) else given


def _transform_list(given: Any) -> Any:
    return [] if given is None else [_named(item) for item in as_sequence(given)]


AnyStructure = Annotated[
    covariances.Nugget
    | covariances.Exponential
    | covariances.Gaussian
    | covariances.Spherical
    | covariances.Matern
    | covariances.Whittle
    | covariances.MizellB
    | covariances.SeparableExponential
    | covariances.Stable
    | covariances.HoleEffect
    | power_laws.TpvExponential
    | power_laws.TpvGaussian
    | power_laws.Power
    | Tabulated,
    Field(discriminator="model"),
    AfterValidator(_resolve),
]
AnyTransform = Annotated[SubGaussian | Lognormal, Field(discriminator="type")]
AnyMethod = Annotated[
    AutoMethod | CascadeMethod | CirculantMethod,
    Field(discriminator="type"),
    BeforeValidator(_named),
]


class EnsembleSpec(Value):
    """A checked spec, in which every length is a `scale` and every default is filled in."""

    grid: Grid
    covariance: Annotated[
        tuple[AnyStructure, ...],
        Field(min_length=1, max_length=MAX_STRUCTURES),
        BeforeValidator(as_sequence),
    ]
    mean: Annotated[Number, Field(gt=-1e30, lt=1e30)] = 0.0
    transform: Annotated[tuple[AnyTransform, ...], BeforeValidator(_transform_list)] = ()
    method: AnyMethod = Field(default_factory=AutoMethod)
    realizations: Count = 1
    seed: Annotated[Integer, Field(ge=0, lt=2**64)] | None = None
    output: Output = Field(default_factory=Output)

    @field_validator("transform")
    @classmethod
    def _is_a_meaningful_chain(cls, chain: tuple[Any, ...]) -> tuple[Any, ...]:
        kinds = [step.type for step in chain]
        if len(kinds) > 1 and kinds != ["sub_gaussian", "lognormal"]:
            raise ValueError("the only chain of transforms is sub_gaussian, then lognormal")
        return chain

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.sill == 0:
            raise ValueError("covariance: every variance is zero")
        if extra := set(self.output.chunks.given()) - set(self.dims):
            raise ValueError(f"output.chunks: the grid has no axis {min(extra)}")
        last = self.transform[-1] if self.transform else None
        has_own_moments = isinstance(last, Lognormal) and last.mean is not None
        if has_own_moments and (len(self.transform) > 1 or math.isinf(self.sill)):
            raise ValueError(
                "transform: lognormal takes mean and std only for a Gaussian field with a sill"
            )
        return self

    @classmethod
    def checked(cls, document: Mapping[str, Any]) -> Self:
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, from which `from_dict` makes an equal spec."""
        return self.model_dump(mode="json", exclude_none=True)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with other values for some top-level keys."""
        return self.checked({**self.to_dict(), **changes})

    def seeded(self) -> Self:
        # 48 bits survive JSON readers that hold every number as a double.
        return self if self.seed is not None else self.replace(seed=secrets.randbits(48))

    @property
    def dims(self) -> tuple[str, ...]:
        return ("realization", *self.grid.dims)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.realizations, *self.grid.shape)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def variables(self) -> tuple[str, ...]:
        return ("field", "gaussian") if self.output.keep_gaussian else ("field",)

    @property
    def chunks(self) -> tuple[int, ...]:
        """Of a spec in which every chunk length has been filled in."""
        lengths = self.output.chunks.given()
        return tuple(lengths[dim] for dim in self.dims)

    @property
    def chunk_counts(self) -> tuple[int, ...]:
        return tuple(-(-size // n) for size, n in zip(self.shape, self.chunks, strict=True))

    @property
    def bytes_per_cell(self) -> int:
        return np.dtype(self.output.dtype).itemsize * len(self.variables)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.bytes_per_cell

    @property
    def sill(self) -> float:
        return sum(structure.sill for structure in self.covariance)

    def variogram(self, lags: Floats) -> Floats:
        """Of the Gaussian field."""
        return np.asarray(sum(structure.variogram(lags) for structure in self.covariance))
