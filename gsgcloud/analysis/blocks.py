"""Computes lazy results on a cluster, and stores each block from the task that makes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import xarray as xr
from dask.base import compute
from distributed import Client
from numpy.typing import NDArray

from gsgcloud.simulation.box import Box
from gsgcloud.store.fence import write_all
from gsgcloud.store.layout import ArrayLayout
from gsgcloud.store.root import Root


@dataclass(frozen=True)
class _Target:
    root: Root
    array: ArrayLayout

    def __setitem__(self, place: tuple[slice, ...], values: NDArray[Any]) -> None:
        block = Box(tuple(part.start for part in place), values.shape)
        write_all(self.root, [self.array.encoded(block, values)])


def store_blocks(
    client: Client, root: Root, results: Mapping[str, xr.Variable]
) -> dict[str, ArrayLayout]:
    """Those that are not lazy become one chunk. The arrays' metadata is left to the caller."""
    arrays, sources = {}, []
    for name, result in results.items():
        data = result.data if result.chunks else da.from_array(result.values, -1)
        sizes = {str(dim): size for dim, size in result.sizes.items()}
        arrays[name] = ArrayLayout(
            name, sizes, data.chunksize, str(data.dtype), attributes=result.attrs
        )
        sources.append(data.rechunk(data.chunksize))
    targets: Any = [_Target(root, array) for array in arrays.values()]
    compute(da.store(sources, targets, lock=False, compute=False), scheduler=client.get)
    return arrays
