"""Finds realizations that are copies of one another, or nearly so."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gsgcloud.model.base import Floats

_ALIKE, _TOO_FEW_FREEDOMS = 0.5, 0.99  # correlations


class Likeness(NamedTuple):
    first: int
    second: int
    correlation: float


def identical(digests: Mapping[int, bytes]) -> list[tuple[int, int]]:
    """Each repeated realization, after the first that equals it."""
    firsts: dict[bytes, int] = {}
    pairs = [(firsts.setdefault(digests[index], index), index) for index in sorted(digests)]
    return [(first, index) for first, index in pairs if first != index]


def _most_alike(features: Floats) -> Likeness:
    sizes = np.linalg.norm(features, axis=0)
    unit = (features / np.where(sizes > 0, sizes, 1)).astype(np.float32)
    products = np.triu(unit.T @ unit, 1)
    first, second = np.unravel_index(np.abs(products).argmax(), products.shape)
    return Likeness(int(first), int(second), float(products[first, second]))


def too_alike(features: Floats, reference: Floats) -> Likeness | None:
    """The two samples, if any, whose likeness is as rare as that of the likest draws, squared."""
    if abs((found := _most_alike(features)).correlation) < _ALIKE:
        return None
    by_chance = abs(_most_alike(reference).correlation)
    is_rare = 1 - found.correlation**2 < (1 - by_chance**2) ** 2
    return found if is_rare and by_chance < _TOO_FEW_FREEDOMS else None
