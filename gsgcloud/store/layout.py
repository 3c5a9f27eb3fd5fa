"""How arrays and groups are laid out in Zarr, so that plain xarray reads them."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import Store
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import FsspecStore, LocalStore

from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.variables import spatial_coordinates
from gsgcloud.store.location import Location

PLAN_GROUP, STATS_GROUP = "plan", "stats"
_VECTOR_CHUNK = 2**20
_FILL_VALUES = {"f": np.nan, "i": -1, "b": False}


def zarr_store(location: Location, read_only: bool = False) -> Store:
    if location.is_local:
        return LocalStore(location.url, read_only=read_only)
    return FsspecStore.from_url(location.url, location.storage_options, read_only=read_only)


def open_group(location: Location, path: str = "", writable: bool = False) -> zarr.Group:
    store = zarr_store(location, read_only=not writable)
    return zarr.open_group(
        store, path=path, mode="r+" if writable else "r", zarr_format=3, use_consolidated=False
    )


def set_root_attribute(location: Location, name: str, value: Any) -> None:
    """In one write, which keeps the consolidated metadata that stands in the same file."""
    zarr.open_group(zarr_store(location), mode="r+", zarr_format=3).update_attributes({name: value})


def coordinates(spec: EnsembleSpec) -> dict[str, NDArray[Any]]:
    return {
        "realization": np.arange(spec.realizations, dtype=np.int64),
        **spatial_coordinates(spec),
    }


def create_array(
    group: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    chunks: Sequence[int],
    dtype: Any,
    attributes: Mapping[str, Any] | None = None,
    compressed: bool = False,
) -> "zarr.Array[Any]":
    """Checksummed. Fields are too random to repay compression, unless they are mostly NaN."""
    return group.create_array(
        name,
        shape=tuple(sizes.values()),
        dimension_names=tuple(sizes),
        chunks=tuple(chunks),
        dtype=dtype,
        fill_value=_FILL_VALUES[np.dtype(dtype).kind],
        compressors=[ZstdCodec(level=1), Crc32cCodec()] if compressed else [Crc32cCodec()],
        attributes=dict(attributes or {}),
    )


def write_vector(group: zarr.Group, name: str, values: NDArray[Any], dim: str = "") -> None:
    """A 1-D array that, by default, is its own dimension."""
    array = group.create_array(
        name,
        shape=values.shape,
        dimension_names=(dim or name,),
        chunks=(max(1, min(len(values), _VECTOR_CHUNK)),),
        dtype=values.dtype,
        fill_value=_FILL_VALUES[values.dtype.kind],
        compressors=[ZstdCodec(), Crc32cCodec()],
    )
    array[:] = values


def consolidate(location: Location) -> None:
    """Needed after any change of metadata: xarray warns without it, and HTTP cannot list."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        zarr.consolidate_metadata(zarr_store(location), zarr_format=3)
