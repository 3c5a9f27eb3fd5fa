"""An ensemble's store: created once, filled by workers, then marked complete."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import zarr
from numpy.typing import NDArray

from gsgcloud.errors import GsgcloudError, InputError, RunError
from gsgcloud.model.options import REQUESTS
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.rasters import Raster
from gsgcloud.simulation.record import from_record, to_record
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.simulation.variables import (
    BY_REALIZATION,
    COARSE,
    COARSE_DIMS,
    Variable,
    variables_of,
)
from gsgcloud.store import basis, inputs, layout, target
from gsgcloud.store.location import Location
from gsgcloud.store.metadata import ATTRIBUTE, FORMAT_VERSION, Status, describe, is_ours
from gsgcloud.store.progress import written_chunks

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
_OCCASIONAL_MEMBERS = (
    inputs.DATA_GROUP,
    inputs.GRIDDED_GROUP,
    basis.GROUP,
    *BY_REALIZATION,
    *COARSE,
    *COARSE_DIMS,
)


def _zarr_nodes(store: Location, names: Iterable[str]) -> list[str]:
    """A folder of the user's may bear the name of a member that this ensemble does not have."""
    return [name for name in names if target.root_attributes(store.child(name)) is not None]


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
            target.remove(location, [*_MEMBERS, *_zarr_nodes(location, _OCCASIONAL_MEMBERS)])
            root = layout.open_group(location, writable=True)
            for name, values in layout.coordinates(spec).items():
                layout.write_vector(root, name, values)
            for name, own in simulator.variables.items():
                chunks = own.chunks(spec.chunks)
                layout.create_array(root, name, own.sizes, chunks, own.dtype, compressed=own.sparse)
            plan = root.create_group(layout.PLAN_GROUP, attributes={"description": description})
            layout.write_vector(plan, "numbers", numbers)
            inputs.write_inputs(root, simulator)
            if simulator.plan.expansion:
                basis.write_basis(root, simulator.plan.expansion)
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
            named = partial(basis.read_array, self.location)
            plan = from_record(group.attrs["description"], numbers, spec, named)
        return Simulator(spec, plan, self.rasters)

    @property
    def rasters(self) -> dict[str, Raster]:
        return {name: inputs.StoredRaster(self.location, name) for name in self.spec.gridded}

    def marked(self, status: Status) -> Self:
        metadata = {**self.metadata, "status": status}
        with self.location.reporting("write to", RunError):
            layout.set_root_attribute(self.location, ATTRIBUTE, metadata)
        return type(self)(self.location, metadata)

    def refined_further(self, spec: EnsembleSpec) -> Self:
        """With the refinement of `spec`, and every chunk to be made again.

        The masks go before the spec changes, so a kill at any point leaves a store that resumes.
        """
        store = self.marked("incomplete")
        document = {**store.metadata["spec"], "refinement": spec.to_dict()["refinement"]}
        with self.location.reporting("write to", RunError):
            outdated = _zarr_nodes(self.location, [layout.STATS_GROUP])
            target.remove(self.location, ["refined/c", *outdated])
            layout.consolidate(self.location)
        return type(self)(self.location, {**store.metadata, "spec": document}).marked("incomplete")

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return variables_of(self.spec, self.metadata.get("accuracy", {}).get("terms"))

    def written(
        self, failure: type[GsgcloudError] = InputError, thorough: bool = False
    ) -> NDArray[np.bool_]:
        """`thorough` reads compressed chunks on a local disk, as their size tells nothing."""
        spec = self.spec
        if self.status == "creating":
            return np.zeros(spec.chunk_counts, bool)
        with self.location.reporting("list", failure):
            return written_chunks(self.location, spec, self.variables, thorough)

    def completed(self) -> Self:
        """Marked so, with the total of any singular neighbourhoods."""
        if "singular" not in self.variables:
            return self.marked("complete")
        with self.location.reporting("read", RunError):
            group: Any = layout.open_group(self.location)
            accuracy = {**self.metadata["accuracy"], "singular": int(group["singular"][:].sum())}
        return type(self)(self.location, {**self.metadata, "accuracy": accuracy}).marked("complete")

    def arrays(self) -> "dict[str, zarr.Array[Any]]":
        """For writing. Fill-valued chunks are written too, as a chunk's presence marks it done."""
        root: Any = layout.open_group(self.location, writable=True)
        return {
            name: root[name].with_config({"write_empty_chunks": True}) for name in self.variables
        }

    def check_complete(self, remedy: str = "") -> None:
        if self.status != "complete":
            raise InputError(
                f"{self.location} is unfinished; run the same generate command again{remedy}"
            )

    def check_whole(self) -> None:
        self.check_complete()
        if self.location.can_list and (missing := int((~self.written()).sum())):
            raise InputError(
                f"{self.location} has lost {missing} of its chunks; run generate on it again"
            )

    def with_requests_of(self, spec: EnsembleSpec) -> Self:
        """Records what `spec` asks to follow, beside what was asked for before."""
        asked = spec.output.model_dump(mode="json", include=set(REQUESTS), exclude_none=True)
        stored = self.metadata["spec"]
        if asked.items() <= stored["output"].items():
            return self
        document = {**stored, "output": stored["output"] | asked}
        return type(self)(self.location, {**self.metadata, "spec": document}).marked(
            self.metadata["status"]
        )

    def dataset(self) -> "xr.Dataset":
        import xarray as xr  # slow to import, and workers that only write do without it

        _ = self.spec  # refuses a format that this version cannot read
        with self.location.reporting("open", InputError):
            store = layout.zarr_store(self.location, read_only=True)
            dataset: xr.Dataset = xr.open_zarr(store, chunks={}, zarr_format=3)
        return dataset
