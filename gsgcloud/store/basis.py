"""The group `kl`: the eigenvalues and the basis that every worker uses."""

from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from gsgcloud.simulation.box import tile_shape
from gsgcloud.simulation.kl.expansion import Expansion
from gsgcloud.store import layout
from gsgcloud.store.location import Location

GROUP = "kl"
_CHUNK_VALUES = 2**21


def write_basis(root: zarr.Group, expansion: Expansion) -> None:
    group = root.create_group(GROUP, attributes={"energy": expansion.energy})
    for name, values in expansion.spec.grid.coordinates().items():
        layout.write_vector(group, name, values)
    for name, (dims, values) in expansion.arrays.items():
        sizes = dict(zip(dims, values.shape, strict=True))
        chunks = tile_shape(values.shape, [0, *[1] * (len(dims) - 1)], _CHUNK_VALUES)
        layout.create_array(group, name, sizes, chunks, values.dtype)[:] = values


def read_array(store: Location, name: str) -> NDArray[Any]:
    group: Any = layout.open_group(store, GROUP)
    values: NDArray[Any] = np.ascontiguousarray(group[name][:])
    if values.dtype not in (np.float64, np.int64) or np.isnan(values).any():
        raise ValueError(f"a part of {GROUP}/{name} is missing")
    return values
