"""Stored reductions: the group `stats` of an ensemble, or a store of their own."""

from typing import Any

import xarray as xr
import zarr

from gsgcloud.errors import InputError, RunError
from gsgcloud.model.grid import AXES
from gsgcloud.model.options import STATISTICS
from gsgcloud.simulation.variables import COARSE, COARSE_DIMS, FINE, spatial_coordinates
from gsgcloud.store import layout, target
from gsgcloud.store.ensemble import EnsembleStore
from gsgcloud.store.location import Location

# Not the ensemble's own attribute, so that neither kind of store is taken for the other.
ATTRIBUTE = "gsgcloud_stats"


def result_name(variable: str, statistic: str) -> str:
    name = "covariance_matrix" if statistic == "covariance" else statistic
    return f"{variable}_{name}".removeprefix("field_")


def matrix_dims(variable: str) -> tuple[str, str]:
    prefix = "coarse_" if variable in COARSE else ""
    return f"{prefix}cell", f"{prefix}other_cell"


def has_statistics(ensemble: EnsembleStore) -> bool:
    """Finished ones, in its own group."""
    attributes = target.root_attributes(ensemble.location.child(layout.STATS_GROUP)) or {}
    return bool(attributes.get(ATTRIBUTE, {}).get("status") == "complete")


def stored_statistics(ensemble: EnsembleStore) -> "dict[str, zarr.Array[Any]]":
    """By name, from the consolidated metadata, as plain HTTP cannot list."""
    if not has_statistics(ensemble):
        return {}
    inside = ensemble.location.child(layout.STATS_GROUP)
    with inside.reporting("open", InputError):
        group = zarr.open_group(layout.zarr_store(inside, read_only=True), mode="r", zarr_format=3)
        return dict(group.arrays())


_MEMBERS = (
    *(result_name(name, statistic) for name in FINE + COARSE for statistic in STATISTICS),
    *AXES,
    *COARSE_DIMS,
)


class StatisticsWriter:
    """Checks the destination at once; `begin` and `finish` go around the computation."""

    def __init__(self, ensemble: EnsembleStore, output: Location | None, overwrite: bool) -> None:
        self._ensemble = ensemble
        inside = ensemble.location.child(layout.STATS_GROUP)
        self.location = output or inside
        self._is_inside = self.location.url == inside.url
        self.location.check_writable()
        attributes = target.root_attributes(self.location)
        if attributes is None or ATTRIBUTE not in attributes:
            target.check_vacant(self.location)
        elif not (overwrite or self._is_inside):
            raise InputError(f"{self.location} already holds statistics; --overwrite replaces them")

    def _attributes(self, status: str) -> dict[str, Any]:
        source = {key: self._ensemble.metadata[key] for key in ("format_version", "spec")}
        return {ATTRIBUTE: {**source, "status": status}}

    def begin(self, results: xr.Dataset) -> dict[str, Any]:
        """Lay out the arrays, which the workers are to fill."""
        with self.location.reporting("write to", InputError, "; --output writes elsewhere"):
            target.write_root(self.location, self._attributes("incomplete"))
        with self.location.reporting("write to", RunError):
            target.remove(self.location, _MEMBERS)
            self._consolidate()  # until `finish`, readers see an empty group
            group = layout.open_group(self.location, writable=True)
            for name, values in spatial_coordinates(self._ensemble.spec).items():
                layout.write_vector(group, name, values)
            return {
                str(name): layout.create_array(
                    group,
                    str(name),
                    dict(zip(map(str, result.dims), result.shape, strict=True)),
                    result.data.chunksize,
                    result.dtype,
                    result.attrs,
                )
                for name, result in results.items()
            }

    def finish(self) -> None:
        with self.location.reporting("write to", RunError):
            target.write_root(self.location, self._attributes("complete"))
            self._consolidate()

    def _consolidate(self) -> None:
        layout.consolidate(self.location)
        if self._is_inside:
            layout.consolidate(self._ensemble.location)
