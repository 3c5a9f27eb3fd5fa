"""Which coarse cells a rule refines. Values are (realization, z, y, x); NaN stands for no cell."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.base import Floats
from gsgcloud.model.refinement import Rule

_RADII = {"difference": 1, "variance_3": 1, "variance_5": 2}
REACH = max(_RADII.values())


def _differences(values: Floats, rule: Rule) -> Iterator[Floats]:
    """From each cell, to the cell at each offset that the rule looks at."""
    radii = [0, *(min(_RADII[rule.type], n - 1) for n in values.shape[1:])]
    padded = np.pad(values, [(radius, radius) for radius in radii], constant_values=np.nan)
    for offset in itertools.product(*(range(-radius, radius + 1) for radius in radii)):
        if rule.type != "difference" or np.count_nonzero(offset) == 1:
            firsts = zip(np.add(radii, offset), values.shape, strict=True)
            yield padded[tuple(slice(first, first + n) for first, n in firsts)] - values


def meets(values: Floats, rule: Rule) -> NDArray[np.bool_]:
    if rule.type == "difference":
        met = np.zeros(values.shape, bool)
        for difference in _differences(values, rule):
            met |= np.abs(difference) > rule.cutoff
        return met
    count, total, squares = np.zeros((3, *values.shape))
    for difference in _differences(values, rule):
        absent = np.isnan(difference)
        difference[absent] = 0
        count += ~absent
        total += difference
        squares += difference**2
    return np.asarray(
        (count * squares - total**2 > rule.cutoff * count * (count - 1)) & (count > 1)
    )
