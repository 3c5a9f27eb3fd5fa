"""The whole description of an ensemble."""

import math
import secrets
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gsgcloud.errors import InputError
from gsgcloud.model import covariances, power_laws
from gsgcloud.model.base import Count, Floats, Integer, Number, Value, as_sequence, named
from gsgcloud.model.conditioning import MAX_SUB_GAUSSIAN_DATA, Conditioning, too_many
from gsgcloud.model.grid import Grid
from gsgcloud.model.gridded import Gridded, as_gridded, is_gridded
from gsgcloud.model.messages import explain
from gsgcloud.model.methods import AutoMethod, KlMethod, Method, SequentialMethod
from gsgcloud.model.options import Output
from gsgcloud.model.refinement import Refinement
from gsgcloud.model.structure import Structure
from gsgcloud.model.tabulated import Tabulated
from gsgcloud.model.transforms import (
    RANKS,
    Distribution,
    Lognormal,
    NormalScore,
    SubGaussian,
    Transform,
)

MAX_STRUCTURES = 256  # each has one byte of the noise key

Step = TypeVar("Step", bound=Transform)


def field_grid(grid: Grid, refinement: Refinement | None) -> Grid:
    return refinement.fine_grid(grid) if refinement else grid


def _resolve(structure: Structure, info: ValidationInfo) -> Structure:
    if not {"grid", "refinement"} <= info.data.keys():
        return structure
    grid = field_grid(info.data["grid"], info.data["refinement"])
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


def _gridded_in(part: Value | None) -> dict[str, Gridded]:
    return {name: given for name, given in part or () if isinstance(given, Gridded)}


def _transform_list(given: Any) -> Any:
    return [] if given is None else [named(item) for item in as_sequence(given)]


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
AnyTransform = Annotated[Transform, Field(discriminator="type")]
AnyMean = Annotated[
    Annotated[Number, Field(gt=-1e30, lt=1e30), Tag("number")]
    | Annotated[Gridded, BeforeValidator(as_gridded), Tag("gridded")],
    Discriminator(lambda given: "gridded" if is_gridded(given) else "number"),
]
AnyMethod = Annotated[Method, Field(discriminator="type"), BeforeValidator(named)]


class EnsembleSpec(Value):
    """A checked spec, in which every length is a `scale` and every default is filled in."""

    grid: Grid
    refinement: Refinement | None = None
    covariance: Annotated[
        tuple[AnyStructure, ...],
        Field(min_length=1, max_length=MAX_STRUCTURES),
        BeforeValidator(as_sequence),
    ]
    mean: AnyMean = 0.0
    transform: Annotated[tuple[AnyTransform, ...], BeforeValidator(_transform_list)] = ()
    conditioning: Conditioning | None = None
    method: AnyMethod = Field(default_factory=AutoMethod)
    realizations: Count = 1
    seed: Annotated[Integer, Field(ge=0, lt=2**64)] | None = None
    output: Output = Field(default_factory=Output)

    @field_validator("refinement")
    @classmethod
    def _suits_the_grid(cls, given: Refinement | None, info: ValidationInfo) -> Any:
        return given.resolved(info.data["grid"]) if given and "grid" in info.data else given

    @field_validator("transform")
    @classmethod
    def _is_a_meaningful_chain(cls, chain: tuple[Any, ...]) -> tuple[Any, ...]:
        ranks = [RANKS[step.type] for step in chain]
        if ranks != sorted(set(ranks)):
            raise ValueError(
                "a chain runs sub_gaussian, then distribution or normal_score, then lognormal; "
                "any of them may be left out"
            )
        return chain

    @field_validator("conditioning")
    @classmethod
    def _with_default_kriging(cls, given: Conditioning | None, info: ValidationInfo) -> Any:
        if given and any(math.isinf(part.sill) for part in info.data.get("covariance", ())):
            if "kriging" not in given.model_fields_set:
                return given.model_copy(update={"kriging": "ordinary"})
            if given.kriging == "simple":
                raise ValueError("a power variogram has no mean, so kriging must be ordinary")
        return given

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.sill == 0:
            raise ValueError("covariance: every variance is zero")
        if extra := set(self.output.chunks.given()) - set(self.dims):
            raise ValueError(f"output.chunks: the grid has no axis {min(extra)}")
        self._check_transforms()
        if self.conditioning:
            self._check_conditioning(self.conditioning)
        if isinstance(self.method, KlMethod | SequentialMethod) and math.isinf(self.sill):
            raise ValueError(f"method: {self.method.type} needs a covariance with a sill")
        if self.sequential:
            self._check_sequential(self.sequential)
        return self

    def _check_sequential(self, method: SequentialMethod) -> None:
        method.check(self.field_grid)
        data = self.conditioning
        if data and data.kriging not in ("simple", self.kriging):
            raise ValueError(f"method.kriging is {self.kriging}, but conditioning's {data.kriging}")
        if data and data.drift and method.drift:
            raise ValueError("give drift in conditioning or in method, not in both")
        if self.kriging == "external_drift" and "drift" not in self.gridded:
            raise ValueError("method: kriging: external_drift needs a gridded drift")
        if self.kriging == "collocated" and self.has_sub_gaussian_data:
            raise ValueError(
                "method: collocated takes sub-Gaussian data as variable: gaussian only"
            )
        if method.min_data > (count := len(data.points) if data else 0):
            raise ValueError(f"method.min_data is {method.min_data}, but there are {count} data")

    def _check_transforms(self) -> None:
        lognormal, has_sill = self.step(Lognormal), math.isfinite(self.sill)
        is_plain = len(self.transform) == 1 and has_sill and not isinstance(self.mean, Gridded)
        if lognormal and lognormal.mean is not None and not is_plain:
            raise ValueError(
                "transform: lognormal takes mean and std only for a Gaussian field with a sill "
                "and one mean"
            )
        scores = self.step(NormalScore)
        if (mapping := scores or self.step(Distribution)) and not has_sill:
            raise ValueError(f"transform: {mapping.type} needs a covariance with a sill")
        is_alone_with_trend = len(self.transform) == 1 and isinstance(self.mean, Gridded)
        if scores and scores.transform_mean and not is_alone_with_trend:
            raise ValueError("transform: transform_mean needs a gridded mean, and no other step")
        has_data = self.conditioning and self.conditioning.variable == "field"
        if scores and not (scores.reference or has_data):
            raise ValueError("transform: normal_score needs a reference, or data of the field")

    def _check_conditioning(self, data: Conditioning) -> None:
        for index, point in enumerate(data.points):
            for axis in self.field_grid.long_axes:
                if getattr(point, axis) is None:
                    raise ValueError(
                        f"{data.where([index])}: a {self.grid.ndim}-D grid needs {axis}"
                    )
        if self.has_sub_gaussian_data and len(data.points) > MAX_SUB_GAUSSIAN_DATA:
            cause = too_many(len(data.points), MAX_SUB_GAUSSIAN_DATA, "sub-Gaussian data")
            raise ValueError(f"conditioning: {cause}, or condition with variable: gaussian")
        if data.sweeps and not self.has_sub_gaussian_data:
            raise ValueError("conditioning: sweeps applies to data of a sub-Gaussian field only")
        if self.step(SubGaussian) and math.isinf(self.sill):
            raise ValueError("conditioning: a sub-Gaussian field needs a covariance with a sill")

    def step(self, kind: type[Step]) -> Step | None:
        return next((step for step in self.transform if isinstance(step, kind)), None)

    @property
    def has_sub_gaussian_data(self) -> bool:
        data = self.conditioning
        return bool(data and data.variable == "field" and self.step(SubGaussian))

    @property
    def sequential(self) -> SequentialMethod | None:
        return self.method if isinstance(self.method, SequentialMethod) else None

    @property
    def kriging(self) -> str:
        own = self.sequential and self.sequential.kriging
        return own or (self.conditioning.kriging if self.conditioning else "simple")

    @property
    def has_gaps(self) -> bool:
        """Whether some cells may have no value."""
        return bool(self.refinement or (self.sequential and self.sequential.min_data))

    @property
    def constant_mean(self) -> float:
        """Zero if the mean is gridded, or is estimated from all the data at once."""
        is_estimated = self.kriging != "simple" and not self.sequential
        return 0.0 if is_estimated or isinstance(self.mean, Gridded) else self.mean

    @property
    def gridded(self) -> dict[str, Gridded]:
        """Those of `mean`, `drift` and `secondary` that are given cell by cell."""
        holders = self, self.conditioning, self.method
        return {name: given for part in holders for name, given in _gridded_in(part).items()}

    def with_gridded(self, inputs: Mapping[str, Gridded]) -> Self:
        def updated(part: Any) -> Any:
            changes = {name: inputs[name] for name in _gridded_in(part) if name in inputs}
            return part.model_copy(update=changes) if changes else part

        parts = {"conditioning": updated(self.conditioning), "method": updated(self.method)}
        copy: Self = updated(self).model_copy(update=parts)
        return copy

    @property
    def field_grid(self) -> Grid:
        return field_grid(self.grid, self.refinement)

    def at_fine_scale(self) -> Self:
        """The ensemble on `field_grid` with no cell left out, which is what the methods make."""
        if not self.refinement:
            return self
        return self.model_copy(update={"grid": self.field_grid, "refinement": None})

    @property
    def factors(self) -> tuple[int, ...]:
        """The cells of `field` in one of `grid`, along each of `dims`."""
        return (1, *(self.refinement.factor[::-1] if self.refinement else [1] * self.grid.ndim))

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
        # The data may be many, and need no second check.
        kept = self.model_dump(mode="json", exclude_none=True, exclude={"conditioning"})
        return self.checked({**kept, "conditioning": self.conditioning, **changes})

    def seeded(self) -> Self:
        # 48 bits survive JSON readers that hold every number as a double.
        return self if self.seed is not None else self.replace(seed=secrets.randbits(48))

    @property
    def dims(self) -> tuple[str, ...]:
        return ("realization", *self.grid.dims)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of `field`, as `sizes` and `chunks` are."""
        return (self.realizations, *self.field_grid.shape)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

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
        return np.dtype(self.output.dtype).itemsize * (1 + self.output.keep_gaussian)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.bytes_per_cell

    @property
    def sill(self) -> float:
        return sum(structure.sill for structure in self.covariance)

    def variogram(self, lags: Floats) -> Floats:
        """Of the Gaussian field."""
        return np.asarray(sum(structure.variogram(lags) for structure in self.covariance))
