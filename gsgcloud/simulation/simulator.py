"""Sample many times: any block of the ensemble, from a spec and its plan."""

import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.model.options import CascadeMethod, CirculantMethod
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.box import Box, Field32, Values, tile_shape
from gsgcloud.simulation.conditioning.conditioner import Conditioner, Solution
from gsgcloud.simulation.finishing import Finisher
from gsgcloud.simulation.plan import Plan
from gsgcloud.simulation.prepare import prepare
from gsgcloud.simulation.rasters import Raster
from gsgcloud.simulation.transforms.marginal import Marginal

_PIECE_CELLS = 2**23
_KEPT_SOLUTIONS = 4

# A conditional plan derives much, so each process keeps one copy however often it arrives.
_living: "WeakValueDictionary[str, Simulator]" = WeakValueDictionary()


def _arrived(
    token: str, spec: EnsembleSpec, plan: Plan, rasters: Mapping[str, Raster]
) -> "Simulator":
    return _living.get(token) or Simulator(spec, plan, rasters, token)


@dataclass(frozen=True, eq=False)
class Simulator:
    """`spec` has a seed and names the method in use."""

    spec: EnsembleSpec
    plan: Plan
    rasters: Mapping[str, Raster] = field(default_factory=dict)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        _living[self.token] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.token, self.spec, self.plan, self.rasters)

    @classmethod
    def prepared(
        cls, spec: EnsembleSpec, rasters: Mapping[str, Raster] | None = None
    ) -> "Simulator":
        plan = prepare(spec, rasters or {})
        method = (
            CirculantMethod()
            if isinstance(spec.method, CirculantMethod) or plan.method == "circulant"
            else CascadeMethod(tolerance=spec.method.tolerance)
        )
        return cls(spec.seeded().replace(method=method), plan, rasters or {})

    @property
    def makes_whole_realizations(self) -> bool:
        """If so, a part of a realization costs as much as all of it."""
        return bool(self.plan.embeddings)

    @property
    def _seed(self) -> int:
        assert self.spec.seed is not None
        return self.spec.seed

    def sample(
        self, block: Box, variables: Collection[str] = ("field",), solution: Solution | None = None
    ) -> dict[str, Values]:
        """`block` has the spec's dimensions; `variables` holds `field`, `gaussian` or both.

        A `solution` for its realizations saves finding that again.
        """
        whole, conditioner = block.as_4d(), self.plan.conditioner
        lengths = whole.shape
        if not self.makes_whole_realizations:
            lengths = tile_shape(lengths, (0, 1, 1, 2), _PIECE_CELLS)
        if conditioner and solution is None:
            region = self._region(conditioner, whole.tile((0, 0, 0, 0), lengths))
            if region is None and whole.shape[0] <= conditioner.batch:
                solution = self.solve(whole.take([0]))
            else:
                fitting = _PIECE_CELLS // region.size if region else lengths[0]
                lengths = (max(1, min(lengths[0], conditioner.batch, fitting)), *lengths[1:])
        if lengths == whole.shape:
            made = self._sample(whole, variables, solution)
        else:
            made = {name: np.empty(whole.shape, self.spec.output.dtype) for name in variables}
            for piece in whole.tiles(lengths):
                for name, values in self._sample(piece, variables, solution).items():
                    made[name][piece.slices_in(whole)] = values
        return {name: values.reshape(block.shape) for name, values in made.items()}

    @cached_property
    def solve(self) -> Callable[[Box], Solution]:
        """For a range of realizations; the latest few are kept."""
        return lru_cache(_KEPT_SOLUTIONS)(partial(_solve, self.plan, self._seed))

    def _region(self, conditioner: Conditioner, block: Box) -> Box | None:
        """The block's cells with all that the sites read, if it costs little more than they do."""
        cells = block.take((1, 2, 3))
        region = cells.hull(conditioner.readout.everything[0])
        return region if self.makes_whole_realizations or region.size <= 1.5 * cells.size else None

    def _sample(
        self, block: Box, variables: Collection[str], solution: Solution | None
    ) -> dict[str, Values]:
        conditioner, realizations = self.plan.conditioner, block.take([0])
        if conditioner is None:
            deviation = self._unconditional(block, block)
        elif solution is None and (region := self._region(conditioner, block)):
            from_cells = np.zeros((block.shape[0], len(conditioner.sites.targets)))
            deviation = self._unconditional(block, block.over(region), from_cells)
            solution = conditioner.solve(from_cells, self._seed, realizations)
        else:
            solution = solution.part(realizations) if solution else self.solve(realizations)
            deviation = self._unconditional(block, block)
        if conditioner and solution:
            conditioner.correct(deviation, block, solution)
        marginal = self.plan.marginal or Marginal(self.spec)
        finisher = Finisher(marginal, self.rasters, self._seed, block, conditioner, solution)
        made = {"gaussian": finisher.gaussian(deviation)} if "gaussian" in variables else {}
        return made | ({"field": finisher.field(deviation)} if "field" in variables else {})

    def _unconditional(self, block: Box, region: Box, from_cells: Floats | None = None) -> Field32:
        """On `block`, cut from `region`; the sites read that into `from_cells`."""
        total = None
        for stream, values in self.plan.sampled(self._seed, region):
            if from_cells is not None and self.plan.conditioner:
                readout = self.plan.conditioner.readout
                readout.add(
                    from_cells, readout.everything[1], stream, values, region.take((1, 2, 3))
                )
            if values.shape != block.shape or region != block:
                values = np.broadcast_to(values, region.shape)[block.slices_in(region)]
            if total is None:
                total = values if values.flags.writeable else values.copy()
            else:
                total += values
        assert total is not None
        return total


def _solve(plan: Plan, seed: int, realizations: Box) -> Solution:
    assert plan.conditioner is not None
    from_cells = plan.from_cells(seed, plan.conditioner.readout, realizations)
    return plan.conditioner.solve(from_cells, seed, realizations)
