"""The eigenpairs, and the maps between amplitudes and fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.derived import Light
from gsgcloud.simulation.kl.products import grouped_products

_CHECKED_SIDE = 64


@dataclass(frozen=True, eq=False)
class Expansion(Light):
    """Term i's eigenfunction is the product over the factors of `factors[f][modes[f][i]]`.

    There is one factor for the whole grid, or one for each axis, in array order.
    """

    spec: EnsembleSpec
    eigenvalues: Floats  # falling
    factors: tuple[Floats, ...]  # orthonormal over the volume
    modes: tuple[Ints, ...]

    def __post_init__(self) -> None:
        # The compiled loops index without checks, and this may come from a store.
        if sum((factor.shape[1:] for factor in self.factors), ()) != self.spec.grid.shape or any(
            modes.shape != self.eigenvalues.shape or modes.min() < 0 or modes.max() >= len(factor)
            for modes, factor in zip(self.modes, self.factors, strict=True)
        ):
            raise ValueError("the basis does not suit the grid or the eigenvalues")

    @property
    def terms(self) -> int:
        return len(self.eigenvalues)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spec.grid.spacing)

    @property
    def energy(self) -> float:
        trace = self.spec.sill * self.spec.grid.size * self.cell_volume
        return min(float(self.eigenvalues.sum() / trace), 1.0)

    @property
    def arrays(self) -> dict[str, tuple[tuple[str, ...], NDArray[Any]]]:
        """With their names and dimensions in a store."""
        dims = self.spec.grid.dims
        named: dict[str, Any] = {"eigenvalues": (("term",), self.eigenvalues)}
        if len(self.factors) == 1:
            return named | {"basis": (("term", *dims), self.factors[0])}
        for axis, factor, modes in zip(dims, self.factors, self.modes, strict=True):
            named[f"basis_{axis}"] = (f"mode_{axis}", axis), factor
            named[f"index_{axis}"] = ("term",), modes
        return named

    @cached_property
    def _stages(self) -> tuple[Ints, list[tuple[Ints, Ints]]]:
        """The terms' order; and from the last factor on, each item's mode and the groups' bounds.

        Items that share their modes of all earlier factors are summed into one.
        """
        order = np.lexsort(self.modes[::-1])
        items, stages = np.stack(self.modes, axis=1)[order], []
        for _ in self.factors:
            starts = np.flatnonzero(np.append(True, np.diff(items[:, :-1], axis=0).any(axis=1)))
            stages.append((items[:, -1], np.append(starts, len(items))))
            items = items[starts, :-1]
        return order, stages

    def working_values(self, shape: Sequence[int]) -> int:
        """The most that `synthesised` holds at once for each realization of such a window."""
        sums = [len(bounds) - 1 for _, bounds in self._stages[1]]
        widths = [math.prod(shape[-1 - axis :]) for axis in range(len(sums))]
        return max(self.terms, math.prod(shape), *np.multiply(sums, widths).tolist())

    def on(self, index: Sequence[Any]) -> list[Floats]:
        """The factors on the cells that an outer index of the grid's axes picks."""
        if len(self.factors) == 1:
            return [np.ascontiguousarray(self.factors[0][:, *index])]
        return [factor[:, own] for factor, own in zip(self.factors, index, strict=True)]

    def synthesised(self, amplitudes: Floats, factors: Sequence[Floats]) -> Floats:
        """For each row, the sum over terms of amplitude times eigenfunction."""
        order, stages = self._stages
        last = factors[-1]
        values = grouped_products(amplitudes[:, order], last.reshape(len(last), -1), *stages[0])
        for factor, (modes, bounds) in zip(factors[-2::-1], stages[1:], strict=True):
            rows = np.arange(len(modes))
            values = grouped_products(factor[modes].T, values.reshape(len(rows), -1), rows, bounds)
        outer = [factor.shape[1] for factor in factors[:-1]]
        return np.moveaxis(values.reshape(*outer, len(amplitudes), *last.shape[1:]), len(outer), 0)

    def analysed(self, fields: Floats) -> Floats:
        """For each field, its sum over the cells with each eigenfunction."""
        for factor in self.factors:
            own = range(1, factor.ndim)
            fields = np.tensordot(fields, factor, (own, own))
        index: Any = (slice(None), *self.modes)
        return np.asarray(fields[index])

    def at(self, cells: Ints) -> Floats:
        """[cell, term], for rows of indices along the grid's axes."""
        indices = iter(cells.T)
        picks: Any = [[next(indices) for _ in factor.shape[1:]] for factor in self.factors]
        parts = [factor[:, *own] for factor, own in zip(self.factors, picks, strict=True)]
        return np.asarray(math.prod(p[modes] for p, modes in zip(parts, self.modes, strict=True))).T

    def lost_variance(self) -> float:
        """The largest share of the sill in any cell, which bounds every covariance's error."""
        if len(self.factors) == 1:
            kept = np.einsum("i,i...,i...->...", self.eigenvalues, *self.factors * 2)
        else:
            spread = [
                np.linspace(0, n - 1, min(n, _CHECKED_SIDE)).round().astype(np.int64)
                for n in self.spec.grid.shape
            ]
            kept = self.synthesised(self.eigenvalues[None], [part**2 for part in self.on(spread)])
        return max(1 - float(kept.min()) / self.spec.sill, 0.0)
