"""`gsgcloud generate`."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich.filesize import decimal

from gsgcloud.analysis.reduction import add_requested
from gsgcloud.api import Spec
from gsgcloud.cli.info import accuracy_text, conditioning_text
from gsgcloud.cli.progress import ProgressBar
from gsgcloud.errors import InputError, RunError, warn
from gsgcloud.formats.rasters import open_rasters
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.runtime.cluster import Cluster
from gsgcloud.runtime.generation import generate
from gsgcloud.runtime.observer import Observer
from gsgcloud.runtime.tasks import process_bytes, task_bytes
from gsgcloud.simulation.conditioning.report import report
from gsgcloud.simulation.kl.kronecker import separable_part
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.store.layout import STATS_GROUP
from gsgcloud.store.location import Location
from gsgcloud.store.metadata import accuracy_of

_MANY_DATA, _MANY_CELLS = 3000, 4000
_KTYPES = {"ordinary": 1, "external_drift": 3, "collocated": 4}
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

    def close(self) -> None:
        if self.bar:
            self.bar.close()


def _for_method(spec: Spec, name: str) -> dict[str, Any]:
    """The changes that make the same field by another method, with the options that still apply."""
    own, data = spec.method, spec.conditioning
    if name == own.type:
        return {}
    if {name, own.type} == {"auto", "cascade"}:
        return {"method": {**own.model_dump(), "type": name}}
    # Unlike the search settings, these say what the field is.
    if spec.sequential and spec.sequential.min_data:
        raise InputError(
            "--method: method.min_data (sgsim's min data), which leaves cells empty, needs "
            "sequential; set it to 0"
        )
    if spec.kriging == "ordinary" and not data:
        warn(
            "--method: with no data, ordinary kriging only adds to sequential simulation's "
            "variance; these fields have the model's own mean and covariance"
        )
    elif spec.kriging != (data.kriging if data else "simple"):
        ktype = _KTYPES[spec.kriging]
        raise InputError(
            f"--method: method.kriging, {spec.kriging} (sgsim's ktype {ktype}), needs sequential"
        )
    elif spec.sequential and spec.kriging != "simple":
        warn("--method: all the data now inform one unknown mean, not each neighbourhood its own")
    return {"method": name}


def _with_changes(spec: Spec, changes: dict[str, Any]) -> Spec:
    given = {key: value for key, value in changes.items() if value is not None}
    by_method = _for_method(spec, given.pop("method")) if "method" in given else {}
    return spec.replace(**given, **by_method)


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
    reporter, rasters = _Reporter(spec.bytes_per_cell), open_rasters(spec, storage)
    try:
        with cluster.kept() as kept:
            ensemble = generate(spec, rasters, location, kept, overwrite, reporter)
            reporter.close()
            made = add_requested(ensemble, spec, kept).spec
    except KeyboardInterrupt:
        raise RunError(f"interrupted; {_RESUME}") from None
    finally:
        reporter.close()
    cells, size = " x ".join(map(str, made.grid.cells)) + " cells", decimal(made.nbytes)
    if made.refinement:
        cells += f", refined to {' x '.join(map(str, made.field_grid.cells))}"
        size += " before compression"
    count = f"{made.realizations:,} realization{'s' * (made.realizations > 1)}"
    print(f"{location}: {count} of {cells}, {size}, seed {made.seed}")
    if spec.output.statistics:
        print(f"{location.child(STATS_GROUP)}: {', '.join(spec.output.statistics)}")
