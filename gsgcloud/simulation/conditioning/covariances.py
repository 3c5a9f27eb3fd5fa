"""A spec's whole covariance between positions, but for the nugget."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.model.tabulated import Tabulated
from gsgcloud.simulation.conditioning.kernel import Kernel, between, continuous_parts

_LAGS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Covariances:
    spec: EnsembleSpec
    kernels: list[Kernel]
    tables: list[Tabulated]

    @classmethod
    def of(cls, spec: EnsembleSpec, positions: Floats) -> Self:
        """Between the cells and these positions, which are in cells along z, y and x."""
        kernels = [part.kernel() for part in continuous_parts(spec, positions).values()]
        tables = [part for part in spec.covariance if isinstance(part, Tabulated)]
        return cls(spec, kernels, tables)

    def between(self, rows: Floats, columns: Floats) -> Floats:
        out, grid = np.zeros((len(rows), len(columns))), self.spec.grid
        for kernel in self.kernels:
            between(kernel, rows, columns, onto=out)
        step = max(1, _LAGS_AT_ONCE // len(columns))
        for table in self.tables:
            for top in range(0, len(rows), step):
                lags = (rows[top : top + step, None] - columns)[..., ::-1][..., : grid.ndim]
                out[top : top + step] += table.covariance(lags * grid.spacing)
        return out
