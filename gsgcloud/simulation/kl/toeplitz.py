"""A stationary covariance matrix that is never formed: it acts through FFTs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from gsgcloud.model.base import Floats
from gsgcloud.model.grid import Grid
from gsgcloud.model.structure import Structure
from gsgcloud.simulation.circulant import least_embedding, periodic_correlation

_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Toeplitz:
    """Of the correlation, so that its trace is its size."""

    shape: tuple[int, ...]  # cells along z, y and x
    periods: tuple[int, ...]
    spectrum: Floats

    @classmethod
    def of(cls, structures: Sequence[Structure], grid: Grid, shape: tuple[int, ...]) -> Self:
        periods = least_embedding(shape)
        return cls(shape, periods, fft.rfftn(periodic_correlation(structures, grid, periods)).real)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def times(self, rows: Floats) -> Floats:
        out = np.empty(rows.shape)
        step = max(1, _CELLS_AT_ONCE // math.prod(self.periods))
        for first in range(0, len(rows), step):
            # Axis by axis, which spares the transforms of the padding.
            modes = fft.rfft(rows[first : first + step].reshape(-1, *self.shape), self.periods[2])
            for axis in 1, 0:
                modes = fft.fft(modes, self.periods[axis], axis + 1, overwrite_x=True)
            modes *= self.spectrum
            modes = fft.ifft(modes, axis=1, overwrite_x=True)[:, : self.shape[0]]
            modes = fft.ifft(modes, axis=2)[:, :, : self.shape[1]]
            fields = fft.irfft(modes, self.periods[2])[..., : self.shape[2]]
            out[first : first + step] = fields.reshape(-1, self.size)
        return out

    def rough_count(self, energy: float) -> int:
        """Of the terms that keep `energy`: on a large grid, eigenvalues follow the spectrum."""
        mirrored = self.spectrum[..., 1 : (self.periods[2] + 1) // 2]
        falling = -np.sort(-np.append(self.spectrum, mirrored))
        reached = np.cumsum(np.maximum(falling, 0)) >= min(energy, 1 - 1e-9) * len(falling)
        return math.ceil(self.size * (int(reached.argmax()) + 1) / len(falling))
