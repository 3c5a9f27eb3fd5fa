"""`gsgcloud generate`."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.filesize import decimal

from gsgcloud.api import Spec
from gsgcloud.cli.info import conditioning_text
from gsgcloud.cli.progress import ProgressBar
from gsgcloud.errors import RunError
from gsgcloud.formats.rasters import open_rasters
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.runtime.generation import generate
from gsgcloud.runtime.observer import Observer
from gsgcloud.simulation.conditioning.report import report
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.store.location import Location

_MANY_DATA = 3000
_RESUME = "run the same command again, without --overwrite, to resume"


class _Reporter(Observer):
    def __init__(self, bytes_per_cell: int) -> None:
        self._bytes_per_cell = bytes_per_cell
        self.bar: ProgressBar | None = None

    def started(
        self, simulator: Simulator, written: NDArray[np.bool_], cells_remaining: int
    ) -> None:
        spec, plan = simulator.spec, simulator.plan
        print(f"seed {spec.seed}; {plan.method}, within {plan.accuracy}", file=sys.stderr)
        if plan.conditioner:
            print(f"conditioned on {conditioning_text(report(plan.conditioner))}", file=sys.stderr)
        if written.any():
            print(
                f"{written.sum():,} of {written.size:,} chunks are already there", file=sys.stderr
            )
        if cells_remaining:
            self.bar = ProgressBar(
                spec.nbytes - cells_remaining * self._bytes_per_cell, spec.nbytes
            )

    def advanced(self, cells: int) -> None:
        if self.bar:
            self.bar.advance(cells * self._bytes_per_cell)


def _with_changes(spec: Spec, changes: dict[str, Any]) -> Spec:
    given = {key: value for key, value in changes.items() if value is not None}
    if given.get("method") in ("auto", "cascade") and spec.method.type != "circulant":
        given["method"] = {**spec.method.model_dump(), "type": given["method"]}  # same tolerance
    return spec.replace(**given)


def generate_ensemble(
    spec_path: str,
    changes: dict[str, Any],
    store: str,
    storage: dict[str, Any],
    cluster: Cluster,
    overwrite: bool,
) -> None:
    location = Location.of(store, storage)
    spec = _with_changes(Spec.from_file(spec_path, storage), changes)
    if spec.conditioning and (data_count := len(spec.conditioning.points)) > _MANY_DATA:
        print(f"preparing for {data_count:,} data, which can take minutes", file=sys.stderr)
    reporter = _Reporter(spec.bytes_per_cell)
    try:
        made = generate(
            spec, open_rasters(spec, storage), location, cluster, overwrite, reporter
        ).spec
    except KeyboardInterrupt:
        raise RunError(f"interrupted; {_RESUME}") from None
    finally:
        if reporter.bar:
            reporter.bar.close()
    cells = " x ".join(map(str, made.grid.cells))
    size = decimal(made.nbytes)
    count = f"{made.realizations:,} realization{'s' * (made.realizations > 1)}"
    print(f"{location}: {count} of {cells} cells, {size}, seed {made.seed}")
