"""Reads a gridded field or scattered data that come with no spec to say what they are."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gsgcloud.errors import InputError, warn
from gsgcloud.formats.measurements import (
    HEADINGS,
    Reading,
    is_among,
    read_columns,
    warn_of_codes,
)
from gsgcloud.formats.rasters import open_binary
from gsgcloud.formats.table import Table, counts_its_rows, parse_table
from gsgcloud.formats.text import number, read_text, words
from gsgcloud.model.base import Floats
from gsgcloud.model.grid import AXES, Grid
from gsgcloud.model.samples import OnGrid, Scattered
from gsgcloud.simulation.box import Box, tile_shape
from gsgcloud.store.location import Location

_MOST_VALUES = 2**22
_WIDEST_TABLE = 5  # with no header; a wider one is a matrix
_ON_CENTRE = 0.02  # in cells


@dataclass(frozen=True)
class Hints:
    """What the file may not say. Each is x first."""

    variable: str | None
    reading: Reading
    cells: list[int]
    spacing: list[float]

    def grid(self, cells: Any, spacing: Any = 1.0, origin: Any = 0.0) -> Grid:
        return Grid.checked({"cells": cells, "spacing": self.spacing or spacing, "origin": origin})


def _middle(array: Any, grid: Grid, hints: Hints, file: Location) -> OnGrid:
    """Of as many realizations as fit. `array` has the grid's axes last, and may be unread."""
    if array.dtype.kind not in "fiub":
        raise InputError(f"{file}: expected numbers, not {array.dtype}")
    lengths = np.array(tile_shape(grid.shape, [1] * grid.ndim, _MOST_VALUES))
    cells = Box.of((grid.shape - lengths) // 2, lengths)
    first = [slice(max(1, _MOST_VALUES // cells.size))] * (array.ndim > grid.ndim)
    with file.reporting("read", InputError):
        values = np.array(array[*first, *cells.slices], np.float64)
    codes = [code for code in hints.reading.missing if isinstance(code, float)]
    values[is_among(values.ravel(), codes).reshape(values.shape)] = np.nan
    if np.isinf(values).any():
        raise InputError(f"{file}: some of its values are infinite")
    warn_of_codes(values[~np.isnan(values)], lambda _: str(file), "the field", "; see --missing")
    return OnGrid(values.reshape(-1, *cells.shape), grid)


def _from_array(array: Any, hints: Hints, file: Location) -> OnGrid:
    """Its last axes are z, y and x."""
    shape = tuple(hints.cells[::-1]) or array.shape[-3:]
    grid = hints.grid(shape[::-1])
    if array.shape[-len(shape) :] != shape or array.ndim > len(shape) + 1:
        if array.ndim > 1 or array.shape[0] % grid.size:
            raise InputError(f"{file} has the shape {array.shape}, and so no grids of {shape}")
        array = np.reshape(array[:], (-1, *shape))
    return _middle(array, grid, hints, file)


def _from_variable(values: xr.DataArray, hints: Hints, file: Location) -> OnGrid:
    dims = [dim for dim in values.dims if str(dim).lower() != "realization"]
    named = {str(dim).lower().removeprefix("coarse_"): dim for dim in dims}
    if not set(named) <= set(AXES):
        dims = [dim for dim in dims if values.sizes[dim] > 1]
        values = values.squeeze([dim for dim in named.values() if dim not in dims])
    else:
        dims = [named[axis] for axis in sorted(named, reverse=True)]
    if not 1 <= len(dims) <= 3:
        raise InputError(f"{file}: expected one to three axes in space, not {list(values.dims)}")
    values, spacing, origin = values.transpose(..., *dims), [], []
    for dim in dims[::-1]:
        centres = values[dim].values
        if centres.dtype.kind not in "fiu":
            raise InputError(f"{file}: {dim} is not an axis in space; save one field by itself")
        if centres[0] > centres[-1]:
            values, centres = values.isel({dim: slice(None, None, -1)}), centres[::-1]
        step = (float(centres[-1]) - float(centres[0])) / max(1, len(centres) - 1) or 1.0
        if np.abs(centres - centres[0] - step * np.arange(len(centres))).max() > _ON_CENTRE * step:
            raise InputError(f"{file}: its cells are not evenly spaced along {dim}")
        spacing.append(float(f"{step:.12g}"))
        origin.append(float(centres[0]))
    grid = hints.grid([values.sizes[dim] for dim in dims[::-1]], spacing, origin)
    return _middle(values.variable, grid, hints, file)


def _as_lattice(data: Scattered) -> OnGrid | None:
    """If they fill most of a regular grid, each cell once."""
    levels = [np.unique(column) for column in data.positions.T]
    if math.prod(map(len, levels)) > 2 * len(data.values):
        return None
    spacing = [float(f"{np.ptp(own) / max(1, len(own) - 1):.12g}") or 1.0 for own in levels]
    steps = (data.positions - [own[0] for own in levels]) / spacing
    cells = np.rint(steps).astype(np.int64)
    if np.abs(steps - cells).max() > _ON_CENTRE:
        return None
    values = np.full([len(own) for own in levels[::-1]], np.nan)
    values[*cells.T[::-1]] = data.values
    if np.count_nonzero(~np.isnan(values)) < len(data.values):
        return None
    origin = [own[0] for own in levels]
    return OnGrid(
        values[None],
        Grid.checked({"cells": values.shape[::-1], "spacing": spacing, "origin": origin}),
    )


def _axes_in(table: Table, reading: Reading) -> tuple[str, ...]:
    given = reading.columns.model_dump()
    if table.names or any(given[axis] for axis in AXES):
        found = [
            axis
            for axis in AXES
            if given[axis] or (given[axis] is None and table.find(HEADINGS[axis]) is not None)
        ]
        return tuple(found)
    width = table.width - (table.width > 2 and counts_its_rows(table.rows))
    return AXES[: width - 1]


def _grid_in_header(text: str, hints: Hints) -> Grid | None:
    """As sgsim writes it, after the number of columns."""
    line = [number(word) for word in words([*text.split("\n", 2), ""][1])]
    if len(line) != 11 or None in line:
        return None
    ndim = 3 if line[3] != 1 else 2 if line[2] != 1 else 1
    return hints.grid(line[1 : 1 + ndim], line[7 : 7 + ndim], line[4 : 4 + ndim])


def _column(table: Table, hints: Hints) -> Floats:
    """With NaN for the rows that have no value."""
    found = read_columns(table, hints.reading, (), ())
    values = np.full(len(table.rows), np.nan)
    values[np.searchsorted([line for line, _ in table.rows], found["row"])] = found["value"]
    return values


def _from_text(file: Location, hints: Hints) -> OnGrid | Scattered:
    text = read_text(file)
    table, reading = parse_table(file, text), hints.reading
    if not table.names and table.width > _WIDEST_TABLE and not reading.columns.value:
        texts = {code for code in reading.missing if isinstance(code, str)}
        columns = [table.numbers(column, texts) for column in range(table.width)]
        return _from_array(np.stack(columns, axis=1), hints, file)
    if axes := _axes_in(table, reading):
        found = read_columns(table, reading, axes, ())
        wanted = AXES[: 1 + AXES.index(axes[-1])]
        positions = np.stack([found.get(axis, 0 * found["value"]) for axis in wanted], axis=1)
        data = Scattered(found["value"], positions)
        return _as_lattice(data) or data
    if hints.cells:
        return _from_array(_column(table, hints), hints, file)
    if (grid := _grid_in_header(text, hints)) and len(table.rows) % grid.size == 0:
        return _middle(_column(table, hints).reshape(-1, *grid.shape), grid, hints, file)
    if table.width > 1:
        raise InputError(
            f"{file} has no coordinates; {table.contents}. Name them, as in --columns x=East,y=3; "
            "or for a grid give --cells"
        )
    warn(f"{file}: its one column is taken as a line of cells; --cells gives another grid")
    return _from_array(_column(table, hints), hints, file)


def read_samples(file: Location, hints: Hints) -> OnGrid | Scattered:
    with file.reporting("read", InputError):
        array = open_binary(file, hints.variable or "", "field")
    if array is None:
        return _from_text(file, hints)
    if isinstance(array, xr.DataArray):
        return _from_variable(array, hints, file)
    return _from_array(array, hints, file)
