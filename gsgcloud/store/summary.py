"""What `gsgcloud info` tells of a store."""

import math
from typing import Any

from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.statistics import has_statistics


def summarise(store: EnsembleStore) -> dict[str, Any]:
    spec = store.spec
    # Plain HTTP cannot list, so there only the recorded status is known.
    written = store.written() if store.location.can_list else None
    status = (
        store.status
        if written is None or written.all() or store.status == "creating"
        else "incomplete"
    )
    return {
        "store": str(store.location),
        **store.metadata,
        "status": status,
        "seed": spec.seed,
        "variables": list(store.variables),
        "sizes": spec.sizes,
        "bytes": spec.nbytes,
        "chunks_total": math.prod(spec.chunk_counts),
        "chunks_written": None if written is None else int(written.sum()),
        "has_stats": has_statistics(store),
    }
