"""Tables over integer lags, with lag zero at the centre."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Ints


def radii_of(table: Floats) -> Ints:
    return np.array([length // 2 for length in table.shape])


def lags_within(radii: Ints) -> Ints:
    lags: Ints = np.moveaxis(np.indices((2 * radii + 1).tolist()), 0, -1) - radii
    return lags


def resized(table: Floats, radii: Ints) -> Floats:
    """Cut, or padded with zeros."""
    shared = np.minimum(radii_of(table), radii)
    result = np.zeros(2 * radii + 1)
    result[_centre(radii, shared)] = table[_centre(radii_of(table), shared)]
    return result


def _centre(radii: Ints, inner: Ints) -> tuple[slice, ...]:
    return tuple(slice(r - i, r + i + 1) for r, i in zip(radii, inner, strict=True))


def added(first: Floats, second: Floats) -> Floats:
    radii = np.maximum(radii_of(first), radii_of(second))
    return resized(first, radii) + resized(second, radii)


def decimated(table: Floats, factors: Ints) -> Floats:
    return table[
        tuple(slice(r % f, None, f) for r, f in zip(radii_of(table), factors, strict=True))
    ]


def along(axis: int, matrix: Floats, table: Floats) -> Floats:
    """Apply a matrix to one axis."""
    return np.moveaxis(np.tensordot(matrix, table, (1, axis)), 0, axis)


def periodic_index(radii: Ints) -> tuple[Ints, ...]:
    """Where a table's entries lie in a periodic array that has lag zero first."""
    return np.ix_(*(np.arange(-r, r + 1) for r in radii))


def wrapped(table: NDArray[Any], size: Sequence[int]) -> NDArray[Any]:
    periodic = np.zeros(size, table.dtype)
    periodic[periodic_index(radii_of(table))] = table
    return periodic


def fft_size(radii: Ints) -> list[int]:
    return [fft.next_fast_len(int(2 * r + 1), real=True) for r in radii]


def spectrum(table: Floats, size: Sequence[int]) -> Floats:
    """Of a table that is the same at opposite lags."""
    return np.asarray(fft.rfftn(wrapped(table, size)).real)


def from_spectrum(values: Floats, size: Sequence[int], radii: Ints) -> Floats:
    return np.asarray(fft.irfftn(values, size)[periodic_index(radii)])


def reach_of(table: Floats, negligible: float) -> Ints:
    """The radii beyond which every entry is negligible."""
    return np.asarray(
        np.abs(np.argwhere(np.abs(table) > negligible) - radii_of(table)).max(axis=0, initial=0)
    )
