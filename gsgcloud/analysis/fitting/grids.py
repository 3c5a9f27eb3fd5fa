"""A grid that covers scattered data."""

from collections.abc import Sequence

import numpy as np

from gsgcloud.errors import InputError
from gsgcloud.model.base import Floats
from gsgcloud.model.grid import Grid

_CELLS_ALONG = {1: 1000, 2: 200, 3: 60}  # by default, for so many axes on which the data vary


def _rounded(values: Floats, digits: int) -> Floats:
    return np.array([float(f"{value:.{digits}g}") for value in values])


def grid_over(positions: Floats, cells: Sequence[int], spacing: Sequence[float]) -> Grid:
    """`cells` and `spacing` may be empty. By default, cells are square in plan."""
    low, extent = positions.min(axis=0), np.ptp(positions, axis=0)
    ndim, varies = len(extent), extent > 0
    if len(cells) not in (0, ndim) or len(spacing) not in (0, 1, ndim):
        raise InputError(f"--cells and --spacing need an entry for each of the data's {ndim} axes")
    given = Grid.checked({"cells": cells or [1] * ndim, "spacing": spacing or 1})
    steps = np.array(given.spacing)
    if cells:
        steps = steps if spacing else np.where(varies, _rounded(extent / given.cells, 6), 1)
        origin = low + steps / 2 * varies
        return Grid.checked({"cells": cells, "spacing": steps, "origin": _rounded(origin, 12)})
    if not spacing:
        widths = np.where(np.arange(ndim) < 2, extent[:2].max(), extent)
        steps = np.where(varies, _rounded(widths / _CELLS_ALONG[int(varies.sum())], 1), 1)
    origin = _rounded(np.where(varies, np.floor(low / steps) * steps, low), 12)
    counts = np.ceil((low + extent - origin) / steps - 1e-6).astype(np.int64) + 1
    return Grid.checked({"cells": counts, "spacing": steps, "origin": origin})
