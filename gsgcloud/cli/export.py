"""`gsgcloud export`."""

import signal
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from rich.filesize import decimal

from gsgcloud.analysis.reduction import lazy_statistic, warn_if_alone
from gsgcloud.cli.progress import ProgressBar
from gsgcloud.errors import RunError, counted
from gsgcloud.formats.export.catalogue import format_named
from gsgcloud.formats.export.destination import Destination
from gsgcloud.formats.export.request import Choices, Request
from gsgcloud.formats.export.series import Stack
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.location import Location
from gsgcloud.store.statistics import result_name, stored_statistics

_LISTED_FILES, _QUIET_BYTES = 12, 2**26


def _statistics(ensemble: EnsembleStore, cluster: Cluster) -> Callable[[str, str], Stack]:
    """From the store if it has them, and else computed as they are read."""
    stored, fields = cache(partial(stored_statistics, ensemble)), cache(ensemble.dataset)

    def statistic(variable: str, name: str) -> Stack:
        warn_if_alone(ensemble.spec, [name])
        if (array := stored().get(result_name(variable, name))) is not None:
            return Stack.of_one(array, array.chunks, lambda part: part)
        field = fields()[variable]
        lazy = lazy_statistic(field, name).data

        def computed(part: Any) -> Any:
            with cluster.connect(field.data.npartitions) as client:
                return part.compute(scheduler=client.get)

        return Stack.of_one(lazy, lazy.chunksize, computed)

    return statistic


def export_ensemble(
    store: str,
    target: str,
    kind: str,
    choices: Choices,
    storage: dict[str, Any],
    cluster: Cluster,
    overwrite: bool,
) -> None:
    chosen = format_named(kind, choices)
    ensemble = EnsembleStore.open(Location.of(store, storage))
    destination = Destination.of(target, chosen.is_always_a_folder, ensemble.location)
    ensemble.check_whole()
    with cluster.kept() as kept:
        request = Request(ensemble, choices, destination, _statistics(ensemble, kept))
        files = chosen.files(request)
        destination.check(files, overwrite)
        bar = ProgressBar(0, request.nbytes) if request.nbytes > _QUIET_BYTES else None
        request.on_read = bar.advance if bar else request.on_read
        handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it clears up
        try:
            written = destination.write(files, overwrite)
        except KeyboardInterrupt:
            raise RunError("interrupted; no file was written") from None
        finally:
            signal.signal(signal.SIGTERM, handler)
            if bar:
                bar.close()
    for path in written[:_LISTED_FILES]:
        print(path)
    if len(written) > _LISTED_FILES:
        print(f"and {len(written) - _LISTED_FILES:,} more, up to {written[-1]}")
    size = decimal(sum(path.stat().st_size for path in written))
    print(f"{request.summary}: {counted(len(written), 'file')}, {size}", file=sys.stderr)
