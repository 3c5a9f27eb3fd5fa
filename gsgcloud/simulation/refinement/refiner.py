"""Takes a block of the fine Gaussian field to the variables of both scales."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.model.transforms import SubGaussian
from gsgcloud.simulation.box import Box, Field32
from gsgcloud.simulation.finishing import Finisher, refusing_overflow
from gsgcloud.simulation.noise import Noise, Purpose
from gsgcloud.simulation.refinement import rules
from gsgcloud.simulation.refinement.support import Support
from gsgcloud.simulation.terms import grid_shape


class Refiner:
    """Blocks are (realization, z, y, x), in fine cells that make up whole coarse ones."""

    def __init__(self, spec: EnsembleSpec, support: Support) -> None:
        assert spec.refinement is not None
        self._spec, self._support, self._rules = spec, support, spec.refinement.rules
        missing = 3 - spec.grid.ndim
        self._factors = (1,) * missing + spec.factors
        self._listed = np.pad(spec.refinement.listed_cells(spec.grid), ((0, 0), (missing, 0)))

    def with_halo(self, block: Box) -> Box:
        """The same whatever the rules, so that new ones cannot change even a value's rounding."""
        cells = block.coarsened(self._factors).take((1, 2, 3))
        first = np.maximum(np.subtract(cells.start, rules.REACH), 0)
        end = np.minimum(
            np.add(cells.start, cells.shape) + rules.REACH, grid_shape(self._spec.grid)
        )
        return block.over(Box.of(first, end - first)).scaled(self._factors)

    def _averaged(self, values: NDArray[Any]) -> Floats:
        for axis, factor in enumerate(self._factors):
            if factor > 1:
                parts = np.moveaxis(values, axis, 0)
                total = parts[::factor].astype(np.float64)
                for offset in range(1, factor):
                    total += parts[offset::factor]
                values = np.moveaxis(total, 0, axis)
        return np.asarray(values / math.prod(self._factors))

    def _refined(self, gaussian: NDArray[Any], cells: Box) -> NDArray[np.bool_]:
        """From the values as they are stored, so that a reader can check the rules."""
        refined = np.zeros(cells.shape, bool)
        refined[cells.index_of(self._listed)[1]] = True
        for rule in self._rules:
            refined |= rules.meets(gaussian.astype(np.float64), rule)
        return refined

    def _coarse(self, finisher: Finisher, deviation: Floats, local_mean: Any) -> NDArray[Any]:
        marginal, cells = finisher.marginal, finisher.block.coarsened(self._factors)
        with refusing_overflow(self._spec):
            if self._spec.step(SubGaussian):
                normals = Noise(finisher.seed, (Purpose.COARSE_SUBORDINATOR,)).draw(cells)
                deviation = deviation * marginal.subordinators(normals)
            values = self._support.final(marginal, deviation, local_mean)
            return np.where(np.isnan(deviation), np.nan, values).astype(self._spec.output.dtype)

    def finish(
        self, finisher: Finisher, deviation: Field32, block: Box, variables: Collection[str]
    ) -> dict[str, NDArray[Any]]:
        """On `block`, from a finisher and a deviation that have its halo."""
        spec, cells = self._spec, finisher.block.coarsened(self._factors)
        averages = self._averaged(deviation)
        local_mean = 0.0 if finisher.local_mean is None else self._averaged(finisher.local_mean)
        gaussian = (averages + local_mean + spec.constant_mean).astype(spec.output.dtype)
        made = {"coarse_gaussian": gaussian, "refined": self._refined(gaussian, cells)}
        if "coarse" in variables:
            made["coarse"] = self._coarse(finisher, averages, local_mean)
        within = block.coarsened(self._factors).slices_in(cells)
        made = {name: values[within] for name, values in made.items()}

        hidden = ~made["refined"]
        for axis in 3, 2, 1:
            hidden = hidden.repeat(self._factors[axis], axis)
        for name, values in finisher.finish(deviation, variables).items():
            made[name] = np.where(hidden, np.nan, values[block.slices_in(finisher.block)])
        return made
