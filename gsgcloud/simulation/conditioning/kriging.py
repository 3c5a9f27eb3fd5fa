"""The kriging system in its dual form: a weight for each site, and a coefficient for each drift."""

from dataclasses import dataclass

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.conditioning.cholesky import Cholesky
from gsgcloud.simulation.conditioning.covariances import Covariances
from gsgcloud.simulation.conditioning.kernel import nugget_of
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
    loadings: Floats | None = None  # [site, normal], whose products stand in for the covariance

    @derived
    def factor(self) -> Cholesky:
        positions, loadings = self.positions, self.loadings
        covariances = Covariances.of(self.spec, positions)
        diagonal = self.noise + nugget_of(self.spec) * (loadings is None) + self.regularisation

        def rows(first: int, end: int) -> Floats:
            if loadings is None:
                band = covariances.between(positions[first:end], positions[:end])
            else:
                band = loadings[first:end] @ loadings[:end].T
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
