"""How an ensemble is stored, as opposed to what it is."""

from typing import Literal

from pydantic import Field

from gsgcloud.model.base import Count, Value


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
