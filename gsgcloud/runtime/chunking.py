"""Chunk shapes, and how chunks are grouped into tasks."""

import math

import numpy as np

from gsgcloud.errors import InputError
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.box import Box, tile_shape, tile_shape_in_units

# Large enough that a task's overhead and an S3 request are small beside the work.
CHUNK_CELLS = 2**22
MAX_CHUNK_BYTES = 2**31 - 8  # an object is written in one request, from one buffer
MAX_CHUNKS = 2**27


def requested_lengths(spec: EnsembleSpec) -> dict[str, int]:
    """The chunk lengths that the spec gives, cut to its sizes and made up to whole coarse cells."""
    factors = dict(zip(spec.dims, spec.factors, strict=True))
    return {
        dim: min(-(-length // factors[dim]) * factors[dim], spec.sizes[dim])
        for dim, length in spec.output.chunks.given().items()
    }


def chunk_shape(spec: EnsembleSpec) -> tuple[int, ...]:
    """The spec's own lengths; the rest make near-square chunks that small realizations share."""
    lengths, factors = requested_lengths(spec), dict(zip(spec.dims, spec.factors, strict=True))
    for dims in spec.grid.dims, ("realization",):
        free = [dim for dim in dims if dim not in lengths]
        sizes, units = [spec.sizes[dim] for dim in free], [factors[dim] for dim in free]
        room = CHUNK_CELLS // math.prod(lengths.values())
        lengths.update(
            zip(free, tile_shape_in_units(sizes, [1] * len(free), room, units), strict=True)
        )
    return tuple(lengths[dim] for dim in spec.dims)


def with_chunks(spec: EnsembleSpec) -> EnsembleSpec:
    """With every chunk length filled in, once it is known that such a store can be made."""
    shape = chunk_shape(spec)
    size = math.prod(shape) * np.dtype(spec.output.dtype).itemsize
    if size > MAX_CHUNK_BYTES:
        raise InputError(
            f"output.chunks: a chunk would take {size / 2**30:,.1f} GiB; the limit is 2"
        )
    count = math.prod(Box.whole(spec.shape).tile_counts(shape))
    if count > MAX_CHUNKS:
        raise InputError(
            f"the store would have {count:,} chunks, and the limit is {MAX_CHUNKS:,}; "
            "use larger output.chunks, or take windows from gsgcloud.simulate"
        )
    chunks = dict(zip(spec.dims, shape, strict=True))
    return spec.replace(output={**spec.output.model_dump(), "chunks": chunks})


def chunks_per_task(spec: EnsembleSpec, whole_realizations: bool) -> tuple[int, ...]:
    """Small chunks are made many at a time, so that they share their halos and the task."""
    chunks, counts = spec.chunks, spec.chunk_counts
    if whole_realizations:
        return (1, *counts[1:])
    room = max(1, min(CHUNK_CELLS // math.prod(chunks), 256))
    return tile_shape(counts, [0, *(1 / length for length in chunks[1:])], room)
