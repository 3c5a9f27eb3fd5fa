"""How an ensemble is made and stored, as opposed to what it is."""

from typing import Annotated, Literal

from pydantic import Field

from gsgcloud.model.base import Count, Number, Value

DEFAULT_TOLERANCE = 1e-3
Tolerance = Annotated[Number, Field(ge=1e-6, le=0.1)]


class AutoMethod(Value):
    type: Literal["auto"] = "auto"
    tolerance: Tolerance = DEFAULT_TOLERANCE


class CascadeMethod(Value):
    type: Literal["cascade"] = "cascade"
    tolerance: Tolerance = DEFAULT_TOLERANCE


class CirculantMethod(Value):
    type: Literal["circulant"] = "circulant"


class Chunks(Value):
    """Lengths left out are chosen automatically."""

    realization: Count | None = None
    z: Count | None = None
    y: Count | None = None
    x: Count | None = None

    def given(self) -> dict[str, int]:
        return self.model_dump(exclude_none=True)


class Output(Value):
    dtype: Literal["float32", "float64"] = "float32"
    chunks: Chunks = Field(default_factory=Chunks)
    keep_gaussian: bool = False
