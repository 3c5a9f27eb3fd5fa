"""What a worker does: make some chunks, and write them straight to the store."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gsgcloud.errors import InputError, RunError
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.runtime.chunking import chunks_per_task
from gsgcloud.simulation.box import Box
from gsgcloud.simulation.conditioning.conditioner import Solution
from gsgcloud.simulation.derived import Light, derived
from gsgcloud.simulation.simulator import Simulator
from gsgcloud.simulation.summed import SummedSource
from gsgcloud.store.ensemble import EnsembleStore


class Task(NamedTuple):
    block: Box
    missing: list[Box]  # the chunks to write; none if all of the block is missing

    @property
    def cells(self) -> int:
        return sum(chunk.size for chunk in self.missing) or self.block.size


def _task_shape(simulator: Simulator) -> tuple[tuple[int, ...], list[int]]:
    """In chunks, and in cells."""
    spec = simulator.spec
    counts = chunks_per_task(spec, simulator.makes_whole_realizations)
    return counts, [count * length for count, length in zip(counts, spec.chunks, strict=True)]


def task_count(simulator: Simulator) -> int:
    return math.prod(Box.whole(simulator.spec.shape).tile_counts(_task_shape(simulator)[1]))


def task_bytes(simulator: Simulator) -> int:
    """Roughly the most memory that one task takes: its values, and Zarr's copies of them."""
    spec, block = simulator.spec, Box.whole(_task_shape(simulator)[1])
    each = [
        own.part(block).size * np.dtype(own.dtype).itemsize for own in simulator.variables.values()
    ]
    spare = 2 + 2 * len(spec.gridded) + 2 * bool(spec.refinement)
    return sum(each) + max(each) * spare + simulator.source.memory.working


def process_bytes(simulator: Simulator) -> int:
    """What the threads of a worker share."""
    return simulator.source.memory.shared


def cells_remaining(spec: EnsembleSpec, written: NDArray[np.bool_]) -> int:
    missing: Any = ~written
    for size, length in zip(spec.shape, spec.chunks, strict=True):
        missing = np.tensordot(np.minimum(size - np.arange(0, size, length), length), missing, 1)
    return int(missing)


def pending_tasks(simulator: Simulator, written: NDArray[np.bool_]) -> Iterator[Task]:
    """Always the same blocks, so a resumed run computes exactly what a fresh one would."""
    counts, lengths = _task_shape(simulator)
    whole, chunks = Box.whole(simulator.spec.shape), simulator.spec.chunks
    for group, block in zip(
        Box.whole(written.shape).tiles(counts), whole.tiles(lengths), strict=True
    ):
        done = written[group.slices]
        if not done.any():
            yield Task(block, [])
        elif not done.all():
            yield Task(block, [block.tile(index, chunks) for index in np.argwhere(~done).tolist()])


@dataclass(frozen=True)
class Job(Light):
    """Sent to each worker once, and kept there."""

    sent: Simulator | None  # None if each worker reads the plan from the store
    store: EnsembleStore

    @classmethod
    def of(cls, simulator: Simulator, store: EnsembleStore) -> Self:
        # A basis may be gigabytes, which must not pass through the scheduler.
        if simulator.plan.expansion:
            return cls(None, store)
        return cls(Simulator(simulator.spec, simulator.plan, store.rasters), store)

    @derived
    def _stored(self) -> Simulator:
        try:
            return self.store.simulator()
        except InputError as error:
            raise RunError(f"in a worker: {error}") from None

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return self.store.arrays()

    def shares_solution(self, task: Task) -> bool:
        """Whether it is one of several tasks that need the same realizations solved."""
        if not (self.sent and isinstance(self.sent.source, SummedSource)):
            return False
        conditioner, block = self.sent.plan.conditioner, task.block
        is_part = block.shape[1:] != self.sent.spec.shape[1:]
        return bool(conditioner and is_part and block.shape[0] <= conditioner.batch)

    def solve(self, realizations: Box) -> Solution:
        assert self.sent is not None
        assert isinstance(self.sent.source, SummedSource)
        return self.sent.source.solve(realizations)

    def run(self, task: Task, solution: Solution | None = None) -> int:
        """Returns the number of cells written."""
        simulator = self.sent or self._stored
        made = simulator.sample(task.block, simulator.variables, solution)
        with self.store.location.reporting("write from a worker to", RunError):
            for name, variable in simulator.variables.items():
                for chunks in task.missing or [task.block]:
                    if variable.is_spatial or not any(chunks.start[1:]):
                        part = variable.part(chunks)
                        values = made[name][part.slices_in(variable.part(task.block))]
                        self._arrays[name][part.slices] = values
        return task.cells
