"""Chooses the cheapest stages that sum typical weights accurately, by trying them."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.box import Box, Field32, Ints
from gsgcloud.simulation.cascade import lattice
from gsgcloud.simulation.cascade.interpolation import midpoint_weights
from gsgcloud.simulation.cascade.plan import Doubling
from gsgcloud.simulation.cascade.planner import coarse_frame
from gsgcloud.simulation.conditioning.kernel import RADIAL, SEPARABLE, Continuous, between
from gsgcloud.simulation.conditioning.multilevel import Multilevel, Stage
from gsgcloud.simulation.conditioning.stencils import lattice_basis
from gsgcloud.simulation.noise import Noise
from gsgcloud.simulation.terms import grid_shape

# Cheapest first: the softening's radius in coarse steps, with the order and the interpolator that
# serve a cone best at that radius.
_CHOICES = (
    (0, 0, (12, 0.0)),
    (1.5, 2, (8, 0.5)),
    (2.2, 3, (8, 0.5)),
    (3, 4, (8, 0.5)),
    (4, 6, (12, 0.6)),
    (5, 7, (12, 0.5)),
    (7, 9, (12, 0.5)),
    (10, 10, (16, 0.5)),
    (16, 10, (16, 0.0)),
)
_PROBES = 48
_STAGE_COST = 100_000  # in evaluations of the kernel; it also keeps small problems direct
_SHORTEST_DOUBLED = 24  # in cells: along a shorter axis, the halo would outweigh the gain
_TYPICAL_BLOCK_SIDE = 1024
_BALL = (1, 2, math.pi, 4 * math.pi / 3)


class MultilevelPlanner:
    """`weights` has a typical row; each stage may add an error of `allowed` to the field."""

    def __init__(
        self,
        spec: EnsembleSpec,
        part: Continuous,
        positions: Floats,
        weights: Floats,
        allowed: float,
    ) -> None:
        self._spec, self._part, self._positions = spec, part, positions
        self._weights, self._allowed = weights, allowed
        self._shape = np.where(part.metric.any(axis=0), grid_shape(spec.grid), 1)
        self._basis = lattice_basis(part, np.flatnonzero(self._shape > 1).tolist())
        largest = max(float(np.linalg.norm(weights)), 1e-300)
        self._support = part.support(allowed / 4 / largest / part.variance)

    def plan(self, structure: int) -> Multilevel:
        stages, strides = [Stage(self._basis)], np.ones(3, np.int64)
        extent = np.abs(lattice.inverse(self._basis)) @ (self._shape - 1) + 1.0
        sides, cells = np.minimum(self._shape, _TYPICAL_BLOCK_SIDE) * 1.0, self._shape * 1.0
        spent, errors = 0.0, []
        best = self._stamping(self._support, strides, cells), tuple(stages), 0.0
        while self._part.kind != SEPARABLE and spent + _STAGE_COST < best[0]:
            steps = np.linalg.norm(self._part.metric @ self._basis, axis=0) * strides
            axes = extent / strides >= _SHORTEST_DOUBLED
            axes &= steps < 1.42 * steps[axes].min(initial=np.inf)
            if not axes.any() or not (found := self._coarser(stages[-1], strides, axes, steps)):
                break
            coarser, doubling, error = found
            is_softer = coarser.radius > stages[-1].radius
            spent += _STAGE_COST + 0.2 * cells.prod()
            spent += is_softer * self._stamping(coarser.radius, strides, cells)
            frame, sides = coarse_frame(stages[-1].frame, sides, doubling)
            stages[-1:] = replace(stages[-1], doubling=doubling), replace(coarser, frame=frame)
            strides = strides * doubling.factors
            cells = np.where(axes, cells / 2 + len(doubling.midpoint_weights), cells)
            errors.append(error)
            if (cost := spent + self._stamping(self._support, strides, cells)) < best[0]:
                best = cost, tuple(stages), math.hypot(*errors)
        return Multilevel(self._spec, structure, self._positions, best[1], self._support, best[2])

    def _stamping(self, reach: float, strides: Ints, cells: Floats) -> float:
        """About how many values of a kernel with this reach all the sites need."""
        steps = np.linalg.norm(self._part.metric @ self._basis, axis=0) * strides
        across = np.clip(2 * reach / steps[self._shape > 1], 1, cells[self._shape > 1])
        ball = _BALL[len(across)] / 2 ** len(across)
        return float(len(self._positions) * ball * across.prod())

    def _coarser(
        self, finer: Stage, strides: Ints, axes: NDArray[np.bool_], steps: Floats
    ) -> tuple[Stage, Doubling, float] | None:
        step = float(steps[axes].max())
        # Far below the field's own spread, an error could still show in its increments.
        increment = float(self._part.structure.variogram_at(np.array([step]))[0]) ** 0.5
        allowed = self._allowed * np.clip(100 * increment / self._part.variance**0.5, 1e-2, 1)
        for ratio, order, interpolator in _CHOICES if self._part.kind == RADIAL else _CHOICES[:1]:
            radius = 2 * ratio * step
            stage = Stage(finer.frame, radius, order) if radius > finer.radius else finer
            if stage.radius >= self._support:
                break
            midpoint = midpoint_weights(*interpolator)
            error = self._interpolation_error(stage, (self._basis * strides).T[axes], midpoint)
            if error <= allowed:
                return stage, Doubling(tuple(axes.tolist()), midpoint), error
        return None

    def _interpolation_error(self, stage: Stage, moves: Ints, midpoint: Field32) -> float:
        """At midpoints along each of `moves`: beside the heaviest sites, and around others."""
        order = np.argsort(-np.abs(self._weights))
        heaviest = np.resize(order[: _PROBES // 4], _PROBES // 2)
        others = order[np.linspace(0, len(order) - 1, _PROBES // 2).astype(np.int64)]
        normals = Noise(0).draw(Box.whole((_PROBES, len(moves))))
        spreads = np.concatenate(
            [np.geomspace(0.1, 4, _PROBES // 2), np.geomspace(2, 40, _PROBES // 2)]
        )
        centres = self._positions[[*heaviest, *others]] + (normals * spreads[:, None]) @ moves
        centres = np.clip(centres, 0, grid_shape(self._spec.grid) - 1)
        line = np.append(np.arange(1 - len(midpoint), len(midpoint), 2), 0)
        points = centres[:, None, None] + moves[:, None] * line[:, None]
        kernel = stage.kernel(self._part, self._part.metric, self._support)
        sums = np.concatenate(
            [
                between(kernel, near.reshape(-1, 3), self._positions) @ self._weights
                for near in points
            ]
        )
        errors = sums.reshape(_PROBES, len(moves), -1) @ np.append(midpoint, -1)
        return float(np.abs(errors.sum(axis=1)).max())
