"""Which chunks a store holds. A chunk's presence is all that marks it done."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.box import Box
from gsgcloud.simulation.variables import Variable
from gsgcloud.store.location import Location

_CHUNK_KEY = re.compile(r"/c((?:/\d+)+)$")
_CHECKSUM_BYTES = 4


def _has_its_checksum(path: str) -> bool:
    content = Path(path).read_bytes()
    checksum: int = google_crc32c.value(content[:-_CHECKSUM_BYTES])
    return content[-_CHECKSUM_BYTES:] == checksum.to_bytes(_CHECKSUM_BYTES, "little")


def _present(
    array: Location, variable: Variable, chunks: tuple[int, ...], thorough: bool
) -> NDArray[np.bool_]:
    counts = Box.whole(variable.shape).tile_counts(chunks)
    full_size = math.prod(chunks) * np.dtype(variable.dtype).itemsize + _CHECKSUM_BYTES
    present = np.zeros(counts, bool)
    for path, details in array.filesystem.find(f"{array.path}/c/", detail=True).items():
        key = _CHUNK_KEY.search(path)
        index = tuple(map(int, key[1][1:].split("/"))) if key else ()
        if len(index) != len(counts) or not all(map(int.__lt__, index, counts)):
            continue
        # A power cut can leave a short file. Unless compressed, every chunk has the same size.
        if not variable.sparse:
            present[index] = details["size"] == full_size
        elif details["size"] > _CHECKSUM_BYTES:
            present[index] = not (thorough and array.is_local) or _has_its_checksum(path)
    return present


def written_chunks(
    store: Location, spec: EnsembleSpec, variables: Mapping[str, Variable], thorough: bool
) -> NDArray[np.bool_]:
    """Those of `field` that every variable has, from one listing each.

    What belongs to realizations as a whole goes with their first chunk.
    """
    written = np.ones(spec.chunk_counts, bool)
    for name, variable in variables.items():
        present = _present(store.child(name), variable, variable.chunks(spec.chunks), thorough)
        if variable.is_spatial:
            written &= present
        else:
            written.reshape(len(written), -1)[:, 0] &= present.ravel()
    return written
