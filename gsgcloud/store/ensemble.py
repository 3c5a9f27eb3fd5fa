"""An ensemble's store: created once, filled by workers, then marked complete."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import zarr
from numpy.typing import NDArray

from gsgcloud.errors import GsgcloudError, InputError, RunError
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.rasters import Raster
from gsgcloud.simulation.record import from_record, to_record
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.store import inputs, layout, target
from gsgcloud.store.location import Location
from gsgcloud.store.metadata import ATTRIBUTE, FORMAT_VERSION, Status, describe, is_ours

if TYPE_CHECKING:
    import xarray as xr

_MEMBERS = (
    "field",
    "gaussian",
    "realization",
    "z",
    "y",
    "x",
    layout.PLAN_GROUP,
    layout.STATS_GROUP,
)
_CHUNK_KEY = re.compile(r"/c((?:/\d+)+)$")


@dataclass(frozen=True)
class EnsembleStore:
    location: Location
    metadata: dict[str, Any]  # as it stood when the store was opened

    @classmethod
    def find(cls, location: Location) -> Self | None:
        attributes = target.root_attributes(location)
        return cls(location, attributes[ATTRIBUTE]) if attributes and is_ours(attributes) else None

    @classmethod
    def open(cls, location: Location) -> Self:
        store = cls.find(location)
        if store is None:
            raise InputError(f"there is no gsgcloud store at {location}")
        return store

    @classmethod
    def create(cls, location: Location, simulator: Simulator) -> Self:
        """Lay out an empty ensemble, in a vacant place or over another ensemble."""
        spec = simulator.spec
        store = cls(location, {**describe(simulator), "status": "creating"})
        description, numbers = to_record(simulator.plan)
        # The root goes first, so that whatever a kill leaves behind is known to be ours.
        with location.reporting("write to", InputError):
            target.write_root(location, {ATTRIBUTE: store.metadata})
        with location.reporting("write to", RunError):
            # A folder of the user's may bear the name of a group that only some ensembles have.
            groups = (inputs.DATA_GROUP, inputs.GRIDDED_GROUP)
            ours = [
                name for name in groups if target.root_attributes(location.child(name)) is not None
            ]
            target.remove(location, [*_MEMBERS, *ours])
            root = layout.open_group(location, writable=True)
            for name, values in layout.coordinates(spec).items():
                layout.write_vector(root, name, values)
            for name in spec.variables:
                layout.create_array(root, name, spec.sizes, spec.chunks, spec.output.dtype)
            plan = root.create_group(layout.PLAN_GROUP, attributes={"description": description})
            layout.write_vector(plan, "numbers", numbers)
            inputs.write_inputs(root, simulator)
            layout.consolidate(location)
        return store.marked("incomplete")

    @property
    def status(self) -> str:
        return str(self.metadata["status"])

    @cached_property
    def spec(self) -> EnsembleSpec:
        if self.metadata["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{self.location} has store format {self.metadata['format_version']!r}, and this "
                f"gsgcloud reads format {FORMAT_VERSION}; upgrade it"
            )
        try:
            return EnsembleSpec.checked(self.metadata["spec"])
        except InputError as error:
            raise InputError(
                f"{self.location}: its spec is damaged, or needs a newer gsgcloud: {error}"
            ) from None

    def simulator(self) -> Simulator:
        """From the stored plan, so that new chunks match old ones whatever the planner does now."""
        spec = self.spec
        with self.location.reporting("read the plan in", InputError):
            group: Any = layout.open_group(self.location, layout.PLAN_GROUP)
            numbers = group["numbers"][:]
            if not np.isfinite(numbers).all():
                raise ValueError("some of its numbers are missing")
            plan = from_record(group.attrs["description"], numbers, spec)
        return Simulator(spec, plan, self.rasters)

    @property
    def rasters(self) -> dict[str, Raster]:
        return {name: inputs.StoredRaster(self.location, name) for name in self.spec.gridded}

    def marked(self, status: Status) -> Self:
        metadata = {**self.metadata, "status": status}
        with self.location.reporting("write to", RunError):
            layout.set_root_attribute(self.location, ATTRIBUTE, metadata)
        return type(self)(self.location, metadata)

    def written(self, failure: type[GsgcloudError] = InputError) -> NDArray[np.bool_]:
        """Which chunks every variable has, from one listing each."""
        counts = self.spec.chunk_counts
        if self.status == "creating":
            return np.zeros(counts, bool)
        chunk_bytes = layout.chunk_bytes(self.spec)
        found = np.zeros((len(self.spec.variables), *counts), bool)
        with self.location.reporting("list", failure):
            for present, name in zip(found, self.spec.variables, strict=True):
                listing = self.location.filesystem.find(
                    f"{self.location.path}/{name}/c/", detail=True
                )
                for path, details in listing.items():
                    key = _CHUNK_KEY.search(path)
                    index = tuple(map(int, key[1][1:].split("/"))) if key else ()
                    fits = len(index) == len(counts) and all(map(int.__lt__, index, counts))
                    # A power cut can leave a short file, and every chunk has the same size.
                    if fits and details["size"] == chunk_bytes:
                        present[index] = True
        return np.asarray(found.all(axis=0))

    def arrays(self) -> "dict[str, zarr.Array[Any]]":
        """For writing. Fill-valued chunks are written too, as a chunk's presence marks it done."""
        root: Any = layout.open_group(self.location, writable=True)
        return {
            name: root[name].with_config({"write_empty_chunks": True})
            for name in self.spec.variables
        }

    def check_complete(self, remedy: str = "") -> None:
        if self.status != "complete":
            raise InputError(
                f"{self.location} is unfinished; run the same generate command again{remedy}"
            )

    def dataset(self) -> "xr.Dataset":
        import xarray as xr  # slow to import, and workers that only write do without it

        _ = self.spec  # refuses a format that this version cannot read
        with self.location.reporting("open", InputError):
            store = layout.zarr_store(self.location, read_only=True)
            dataset: xr.Dataset = xr.open_zarr(store, chunks={}, zarr_format=3)
        return dataset
