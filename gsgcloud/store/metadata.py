"""The root attribute `gsgcloud`: what the ensemble is, and how far it has got."""

from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any, Literal

from gsgcloud.simulation import noise
from gsgcloud.simulation.simulator import Simulator

ATTRIBUTE = "gsgcloud"
FORMAT_VERSION = 1

# `creating`: the arrays are being laid out. `incomplete`: chunks are being written.
Status = Literal["creating", "incomplete", "complete"]

_LIBRARIES = ("gsgcloud", "numpy", "scipy", "numba", "zarr", "xarray", "dask")


def describe(simulator: Simulator) -> dict[str, Any]:
    """All of the attribute but `status`."""
    plan = simulator.plan
    accuracy: dict[str, Any] = {"method": plan.method, **asdict(plan.accuracy)}
    if plan.embedding:
        cells = plan.embedding.size[::-1][: simulator.spec.grid.ndim]
        accuracy |= {"embedding": list(cells), "clipped": plan.embedding.clipped}
    return {
        "format_version": FORMAT_VERSION,
        "spec": simulator.spec.to_dict(),
        "accuracy": accuracy,
        "random_stream": dict(noise.DESCRIPTION),
        "versions": {library: version(library) for library in _LIBRARIES},
    }


def is_ours(attributes: Any) -> bool:
    own = attributes.get(ATTRIBUTE) if isinstance(attributes, Mapping) else None
    return isinstance(own, Mapping) and {"format_version", "spec", "status"} <= own.keys()
