"""The kriging system in its dual form: a weight for each site, and a coefficient for each drift."""

from dataclasses import dataclass

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.model.tabulated import Tabulated
from gsgcloud.simulation.conditioning.cholesky import Cholesky
from gsgcloud.simulation.conditioning.kernel import between, continuous_parts, nugget_of
from gsgcloud.simulation.derived import Light, derived


def combined(coefficients: Floats, vectors: Floats) -> Floats:
    """coefficients @ vectors, rounded alike however many rows there are."""
    total = np.zeros((len(coefficients), vectors.shape[1]))
    for column, vector in zip(coefficients.T, vectors, strict=True):
        total += column[:, None] * vector
    return total


@dataclass(frozen=True, eq=False)
class Kriging(Light):
    spec: EnsembleSpec
    positions: Floats
    noise: Floats
    drifts: Floats  # a row for each function in the unknown mean
    regularisation: float = 0.0  # a variance, added at every site

    @derived
    def factor(self) -> Cholesky:
        positions, grid = self.positions, self.spec.grid
        kernels = [part.kernel() for part in continuous_parts(self.spec, positions).values()]
        tables = [part for part in self.spec.covariance if isinstance(part, Tabulated)]
        places = positions[:, ::-1][:, : grid.ndim] * grid.spacing
        diagonal = self.noise + nugget_of(self.spec) + self.regularisation

        def rows(first: int, end: int) -> Floats:
            band = np.zeros((end - first, end))
            for kernel in kernels:
                between(kernel, positions[first:end], positions[:end], onto=band)
            for table in tables:
                for top in range(first, end, 64):
                    lags = places[top : min(top + 64, end), None] - places[:end]
                    band[top - first : top - first + 64] += table.covariance(lags)
            band[:, first:] += np.diag(diagonal[first:end])
            return band

        return Cholesky.of(len(positions), rows)

    @derived
    def _regression(self) -> tuple[Floats, Floats]:
        """The whitened drifts, and the rows that fit them to a whitened vector."""
        whitened = self.factor.whitened(self.drifts)
        return whitened, np.linalg.pinv(whitened.T, rcond=0).astype(np.float64)

    def innovations(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Each row whitened and less its fitted drift; and the drift's coefficients."""
        return self.without_drift(self.factor.whitened(residuals))

    def without_drift(self, whitened: Floats) -> tuple[Floats, Floats]:
        drifts, fitting = self._regression
        coefficients = np.zeros((len(whitened), len(drifts)))
        for column, row in zip(coefficients.T, fitting, strict=True):
            column[:] = (whitened * row).sum(axis=1)
        return whitened - combined(coefficients, drifts), coefficients

    def solve(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The weights and the coefficients, for each row."""
        innovations, coefficients = self.innovations(residuals)
        return self.factor.weights(innovations), coefficients
