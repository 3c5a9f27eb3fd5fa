"""`gsgcloud generate`."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.filesize import decimal

from gsgcloud.api import Spec
from gsgcloud.cli.info import accuracy_text, conditioning_text
from gsgcloud.cli.progress import ProgressBar
from gsgcloud.errors import InputError, RunError
from gsgcloud.formats.rasters import open_rasters
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.runtime.generation import generate
from gsgcloud.runtime.observer import Observer
from gsgcloud.runtime.tasks import process_bytes, task_bytes
from gsgcloud.simulation.conditioning.report import report
from gsgcloud.simulation.kl.kronecker import separable_part
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.store.location import Location
from gsgcloud.store.metadata import accuracy_of

_MANY_DATA, _MANY_CELLS = 3000, 4000
_RESUME = "run the same command again, without --overwrite, to resume"


class _Reporter(Observer):
    def __init__(self, bytes_per_cell: int) -> None:
        self._bytes_per_cell = bytes_per_cell
        self.bar: ProgressBar | None = None

    def preparing(self, spec: EnsembleSpec) -> None:
        data = len(spec.conditioning.points) if spec.conditioning else 0
        fine = spec.at_fine_scale()
        if spec.method.type == "kl" and fine.grid.size > _MANY_CELLS and not separable_part(fine):
            print("finding the eigenfunctions, which can take minutes", file=sys.stderr)
        elif data > _MANY_DATA and not spec.sequential:
            print(f"preparing for {data:,} data, which can take minutes", file=sys.stderr)

    def started(
        self, simulator: Simulator, written: NDArray[np.bool_], cells_remaining: int
    ) -> None:
        spec, plan = simulator.spec, simulator.plan
        accuracy = accuracy_text(accuracy_of(simulator))
        print(f"seed {spec.seed}; {plan.method}, {accuracy}", file=sys.stderr)
        if simulator.makes_whole_realizations:
            size = decimal(task_bytes(simulator) + process_bytes(simulator))
            print(f"each realization is made whole in one worker, in about {size}", file=sys.stderr)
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


def _method(spec: Spec, name: str) -> Any:
    """With those of the spec's options that still apply."""
    own = spec.method
    if name == own.type:
        return own
    if {name, own.type} == {"auto", "cascade"}:
        return {**own.model_dump(), "type": name}
    # Unlike the search settings, these say what the field is.
    if spec.sequential and spec.sequential.min_data:
        raise InputError("--method: the spec's method.min_data needs sequential")
    if spec.kriging != (spec.conditioning.kriging if spec.conditioning else "simple"):
        raise InputError(f"--method: the spec's method.kriging, {spec.kriging}, needs sequential")
    return name


def _with_changes(spec: Spec, changes: dict[str, Any]) -> Spec:
    given = {key: value for key, value in changes.items() if value is not None}
    if "method" in given:
        given["method"] = _method(spec, given["method"])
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
    cells, size = " x ".join(map(str, made.grid.cells)) + " cells", decimal(made.nbytes)
    if made.refinement:
        cells += f", refined to {' x '.join(map(str, made.field_grid.cells))}"
        size += " before compression"
    count = f"{made.realizations:,} realization{'s' * (made.realizations > 1)}"
    print(f"{location}: {count} of {cells}, {size}, seed {made.seed}")
