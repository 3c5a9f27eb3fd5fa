"""Sample many times: any block of the ensemble, from a spec and its plan."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gsgcloud.model.options import CascadeMethod, CirculantMethod
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.box import Box, Field32, tile_shape
from gsgcloud.simulation.noise import Noise, Purpose
from gsgcloud.simulation.plan import Plan, prepare
from gsgcloud.simulation.transforms import Values, shifted, transformed

_PIECE_CELLS = 2**23


@dataclass(frozen=True, eq=False)
class Simulator:
    """`spec` has a seed and names the method in use."""

    spec: EnsembleSpec
    plan: Plan

    @classmethod
    def prepared(cls, spec: EnsembleSpec) -> "Simulator":
        plan = prepare(spec)
        method = (
            CirculantMethod()
            if isinstance(spec.method, CirculantMethod) or plan.method == "circulant"
            else CascadeMethod(tolerance=spec.method.tolerance)
        )
        return cls(spec.seeded().replace(method=method), plan)

    @property
    def makes_whole_realizations(self) -> bool:
        """If so, a part of a realization costs as much as all of it."""
        return self.plan.embedding is not None

    def sample(self, block: Box, variables: Collection[str] = ("field",)) -> dict[str, Values]:
        """`block` has the spec's dimensions; `variables` holds `field`, `gaussian` or both."""
        whole = block.as_4d()
        if whole.size <= _PIECE_CELLS or self.makes_whole_realizations:
            made = self._sample(whole, variables)
        else:
            made = {name: np.empty(whole.shape, self.spec.output.dtype) for name in variables}
            for piece in whole.tiles(tile_shape(whole.shape, (0, 1, 1, 2), _PIECE_CELLS)):
                for name, values in self._sample(piece, variables).items():
                    made[name][piece.slices_in(whole)] = values
        return {name: values.reshape(block.shape) for name, values in made.items()}

    def _noise(self, *path: int) -> Noise:
        assert self.spec.seed is not None
        return Noise(self.spec.seed, path)

    def _sample(self, block: Box, variables: Collection[str]) -> dict[str, Values]:
        deviation, made = self._deviation(block), {}
        if "gaussian" in variables:
            made["gaussian"] = shifted(deviation, self.spec)
        if "field" in variables:
            noise = self._noise(Purpose.SUBORDINATOR)
            made["field"] = transformed(deviation, self.spec, noise, block)
        return made

    def _deviation(self, block: Box) -> Field32:
        pairs = zip(self.plan.terms, self.plan.streams, strict=True)
        parts = (term.sample(self._noise(*stream), block) for term, stream in pairs)
        total = next(parts)
        if total.shape != block.shape:
            total = np.broadcast_to(total, block.shape).copy()
        for part in parts:
            total += part
        return total
