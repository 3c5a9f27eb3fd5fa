"""Finds lines and planes across which the fields jump, wherever they lie.

An increment *stands out* if it is well above both of its neighbours along the same axis. At a seam
far more do so than elsewhere, whatever the scale, the trend or the transform.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from gsgcloud.analysis.diagnosis.design import Design
from gsgcloud.analysis.diagnosis.limits import FALSE_ALARM
from gsgcloud.model.base import Floats
from gsgcloud.simulation.box import Ints

_FACTOR = 1.5
_SLACK = 0.06  # of the share that stands out, which data and truncation make vary


def standing_out(values: NDArray[Any], factor: float = _FACTOR) -> tuple[Any, Any]:
    """Along the first axis, from the second increment on; and where no NaN is near."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(np.diff(values, axis=0))
        excess = sizes[1:-1] - factor * np.maximum(sizes[:-2], sizes[2:])
    return excess > 0, ~np.isnan(excess)


def count_jumps(fields: NDArray[Any], axis: int, counted: NDArray[np.bool_] | None) -> Ints:
    """[2, line]: the increments that stand out, and all. `counted` has `axis` first."""
    counts = np.zeros((2, max(0, fields.shape[1 + axis] - 3)), np.int64)
    batch = max(1, 2**18 // fields[0].size)
    for first in range(0, len(fields) if counts.size else 0, batch):
        found = standing_out(np.moveaxis(fields[first : first + batch], 1 + axis, 0))
        for total, own in zip(counts, found, strict=True):
            own = own if counted is None else own & counted[:, None]
            total += own.sum(axis=(1, 2, 3))
    return counts


class Line(NamedTuple):
    axis: int
    cell: int  # the first after the jump
    share: float
    usual: float
    departure: float  # beyond 1 is a seam


def _usual(design: Design, reference: NDArray[Any], axis: int) -> tuple[float, float]:
    """The share that stands out; and how many independent increments a design's line is worth."""
    chains = design.chains(np.eye(3, dtype=np.int64)[axis], 4)
    if not chains.size:
        return 1 / 3, 1.0
    found, lines = standing_out(reference[chains])[0][0], design.cells[chains[0], axis]
    sizes = np.bincount(lines)
    shares = np.array(
        [found[lines == own].mean(0) for own in np.flatnonzero(sizes > sizes.max() / 2)]
    )
    usual, variance = float(shares.mean()), float(shares.var(axis=1).mean())
    return usual, max(1.0, usual * (1 - usual) / variance) if variance else 1.0


def worst_lines(
    design: Design, reference: NDArray[Any], counts: list[Ints], realizations: int
) -> Iterator[Line]:
    """Along each axis, by Chernoff's bound. `reference` holds the theory's draws."""
    for axis, (jumps, totals) in enumerate(counts):
        if not totals.any():
            continue
        usual, worth = _usual(design, reference, axis)
        shares: Floats = jumps / np.maximum(totals, 1)
        usual = max(usual, float(np.median(shares[totals > 0])))
        whole = design.region.size // design.region.shape[axis] * realizations
        worth *= realizations * np.delete(design.repeats, axis).prod()
        bound = min(usual + _SLACK, 0.99)
        surprise = special.rel_entr(shares, bound) + special.rel_entr(1 - shares, 1 - bound)
        surprise *= (shares > bound) * worth * totals / whole
        worst = int((surprise if surprise.any() else shares).argmax())
        departure = surprise[worst] / math.log(3 * len(totals) / FALSE_ALARM)
        yield Line(axis, design.region.start[axis] + worst + 2, shares[worst], usual, departure)
