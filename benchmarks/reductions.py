"""The mean and variance of a 10 GB store, beside xarray's own on the same two workers.

It needs 12 GB in the temporary folder. `reductions.py 50` takes fewer realizations than 150.
"""

import contextlib
import io
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster, wait

import gsgcloud
from gsgcloud.cli.main import app

SPEC = Path(__file__).parents[1] / "examples" / "terabyte.yaml"
SPEED_UP, WORKER_BYTES, GROWTH = 1.5, 1e9, 1.25
LOOPBACK = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
OURS = ("gsgcloud stats", "gsgcloud.stats")


def by_command(store: Path, client: Client) -> list[xr.DataArray]:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        app(["stats", str(store), "--scheduler", client.scheduler.address], standalone_mode=False)
    return [gsgcloud.open_statistics(store)[name] for name in ("mean", "variance")]


def held(results: tuple[xr.DataArray, ...], client: Client) -> list[xr.DataArray]:
    """Computed together, and left on the workers."""
    persisted = client.persist(list(results))
    wait(persisted)
    return persisted


def by_functions(store: Path, client: Client) -> list[xr.DataArray]:
    field = xr.open_zarr(store).field
    both = gsgcloud.stats.mean(field), gsgcloud.stats.variance(field)
    return held(both, client)


def by_xarray(store: Path, client: Client, skipna: bool | None = None) -> list[xr.DataArray]:
    field, how = xr.open_zarr(store).field, {"dtype": np.float64, "skipna": skipna}
    both = field.mean("realization", **how), field.var("realization", ddof=1, **how)
    return held(both, client)


WAYS: dict[str, Callable[[Path, Client], list[xr.DataArray]]] = {
    OURS[0]: by_command,
    OURS[1]: by_functions,
    "xarray": by_xarray,
    "xarray, skipna=False": lambda store, client: by_xarray(store, client, False),
}


def measured(way: str, store: Path, client: Client) -> tuple[float, float, list[xr.DataArray]]:
    """Seconds, the largest worker's peak in bytes, and the results."""
    workers = list(map(psutil.Process, client.run(lambda: psutil.Process().pid).values()))
    sizes, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            sizes.append(max(worker.memory_info().rss for worker in workers))

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.perf_counter()
    try:
        results = WAYS[way](store, client)
    finally:
        done.set()
        watcher.join()
    seconds = time.perf_counter() - start
    return seconds, max(sizes), [own.compute(scheduler=client.get) for own in results]


def main() -> int:
    count = int(sys.argv[1]) if sys.argv[1:] else 150
    spec, seconds, peaks, results = gsgcloud.Spec.from_file(SPEC), {}, {}, {}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        stores = {size: Path(folder, f"{size}.zarr") for size in (1, count // 10, count)}
        for size, store in stores.items():
            gsgcloud.generate(spec.replace(realizations=max(2, size)), store, client)
            for chunk in store.glob("field/c/*/*/*"):
                chunk.read_bytes()  # so that every way finds them in the page cache
        for way in WAYS:
            WAYS[way](stores[1], client)  # imports and compiles
            few = measured(way, stores[count // 10], client)[1]
            seconds[way], many, results[way] = measured(way, stores[count], client)
            peaks[way] = few, many
    theirs, missed = min(seconds[way] for way in WAYS if way not in OURS), False
    for way, (few, many) in peaks.items():
        np.testing.assert_allclose(results[way], results["xarray"], rtol=0, atol=1e-12)
        ratio = theirs / seconds[way]
        print(
            f"{way:22}{seconds[way]:5.1f} s, {ratio:.2f} x; {few / 1e9:.2f} to {many / 1e9:.2f} GB"
        )
        missed |= way in OURS and (ratio < SPEED_UP or many > WORKER_BYTES)
        missed |= way == OURS[0] and many > GROWTH * few  # Dask's own tree grows, if slowly
    print(
        f"targets: {SPEED_UP} x the quicker xarray, 1 GB, and for the command a growth of {GROWTH}"
    )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
