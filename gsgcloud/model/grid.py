"""A regular grid of cell centres."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from gsgcloud.model.base import Count, Floats, Lengths, Number, OnePerAxis, Value

AXES = ("x", "y", "z")


class Grid(Value):
    """Fields are in x, y, z order; `shape` and `dims` are in array order, z first."""

    cells: Annotated[tuple[Count, ...], *OnePerAxis]
    spacing: Lengths = Field((1.0,), validate_default=True)
    origin: Annotated[tuple[Number, ...], *OnePerAxis] = Field((0.0,), validate_default=True)

    @field_validator("spacing", "origin")
    @classmethod
    def _one_per_axis(cls, given: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        ndim = len(info.data.get("cells", given))
        if len(given) not in (1, ndim):
            raise ValueError(f"has {len(given)} entries, but cells has {ndim}")
        return given * (ndim // len(given))

    @model_validator(mode="after")
    def _has_distinct_coordinates(self) -> Self:
        for cells, spacing, origin in zip(self.cells, self.spacing, self.origin, strict=True):
            if not 4 * math.ulp(abs(origin) + cells * spacing) < spacing:
                raise ValueError("with this origin and spacing, float64 cannot tell cells apart")
        return self

    @property
    def ndim(self) -> int:
        return len(self.cells)

    @property
    def size(self) -> int:
        return math.prod(self.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells[::-1]

    @property
    def dims(self) -> tuple[str, ...]:
        return AXES[: self.ndim][::-1]

    @property
    def long_axes(self) -> tuple[str, ...]:
        """Those that a datum must give: x, and any other with several cells."""
        return tuple(
            axis for axis, n in zip(AXES, self.cells, strict=False) if n > 1 or axis == "x"
        )

    @property
    def extent(self) -> Floats:
        """The distance from the first cell centre to the last, along each axis."""
        return np.asarray((np.array(self.cells) - 1) * np.array(self.spacing))

    def coordinates(self) -> dict[str, Floats]:
        return {
            axis: origin + spacing * np.arange(cells, dtype=np.float64)
            for axis, cells, spacing, origin in zip(
                AXES, self.cells, self.spacing, self.origin, strict=False
            )
        }
