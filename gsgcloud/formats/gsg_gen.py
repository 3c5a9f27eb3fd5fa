"""GSG_GEN's inputdata.dat (Politecnico di Milano), and the measurements beside it."""

import itertools
import re
import statistics
from dataclasses import dataclass
from typing import Any

from gsgcloud.errors import InputError, warn
from gsgcloud.formats.measurements import Columns, Reading, read_points
from gsgcloud.formats.text import beside, number, words
from gsgcloud.model.grid import AXES
from gsgcloud.store.location import Location

_MODELS = {
    1: "exponential",
    3: "spherical",
    4: "gaussian",
    5: "matern",
    6: "tpv_exponential",
    7: "tpv_gaussian",
}
# What each record holds, and the widths of its fields.
_RECORDS = (
    ("cells along x, y, z", (10, 10, 10)),
    ("cell sizes", (10, 10, 10)),
    ("number of measurements", (10,)),
    ("covariance type", (10,)),
    ("sill or A, nugget, nu or 2H", (10, 10, 10)),
    ("three scales, lower cutoff", (10, 10, 10, 10)),
    ("azimuth, dip, rake", (10, 10, 10)),
    ("realizations, seed", (10, 20)),
    ("sub-Gaussian flag, alpha", (10, 10)),
    ("output files", (10, 10, 10, 10)),
)
_MEASUREMENTS = "logconductivity.dat"
_COMMA_IN_NUMBER = re.compile(r"^[\s\d.,;eEdD+-]*\d,\d")
_SEPARATOR_BUT_NO_COMMA = re.compile(r"^[\s\d.,;eEdD+-]*[\d.][\s;]+[\d.+-]")


def _data_lines(text: str) -> list[tuple[int, str]]:
    lines = (
        (index, line.partition("%")[0].rstrip()) for index, line in enumerate(text.split("\n"), 1)
    )
    return [(index, line) for index, line in lines if words(line)]


def _leading_numbers(line: str) -> list[str]:
    return list(itertools.takewhile(lambda word: number(word) is not None, words(line)))


def recognises(text: str) -> bool:
    """Loosely, so that a damaged file gets a message about its records."""
    lines = _data_lines(text)
    return bool(lines) and bool(_leading_numbers(lines[0][1])) and len(lines) <= 4 * len(_RECORDS)


@dataclass(frozen=True)
class _Record:
    line_number: int
    line: str
    meaning: str
    widths: tuple[int, ...]

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.line_number} ({self.meaning}): {cause}")

    def _fields(self, needed: int) -> list[str]:
        if _COMMA_IN_NUMBER.search(self.line) and _SEPARATOR_BUT_NO_COMMA.search(self.line):
            raise self.error("decimals need a point, not a comma")
        free = _leading_numbers(self.line)
        edges = itertools.pairwise(itertools.accumulate(self.widths, initial=0))
        fixed = [self.line[start:end].strip() for start, end in edges]
        filled = [field for field in fixed if field]
        if len(free) < len(fixed) and all(number(field) is not None for field in filled):
            if filled == fixed and len(self.line) == sum(self.widths):
                return fixed  # full fields touch
            if filled == free != fixed[: len(free)]:
                # Fortran would read it as zero, but the numbers may just be spaced widely.
                raise self.error("a field is blank; write its value")
        if not needed <= len(free) <= len(self.widths):
            raise self.error(f"expected {needed} numbers, but found {self.line.strip()[:80]!r}")
        return free

    def reals(self, needed: int) -> list[float]:
        """Fields past those `needed` are unused, and may be left out."""
        values = [number(field) or 0.0 for field in self._fields(needed)]
        return values + [0.0] * (len(self.widths) - len(values))

    def integers(self) -> list[int]:
        fields = self._fields(len(self.widths))
        values = self.reals(len(self.widths))
        if not all(value.is_integer() for value in values):
            raise self.error(f"expected whole numbers, but found {self.line.strip()[:80]!r}")
        # A seed may have more digits than a float holds.
        return [
            int(field) if field.isdigit() else int(value)
            for field, value in zip(fields, values, strict=True)
        ]


def _covariance(
    kind: _Record, amplitudes: _Record, lengths: _Record, angles: _Record, flat: bool
) -> list[dict[str, Any]]:
    (code,) = kind.integers()
    if code not in _MODELS:
        raise kind.error(f"unknown type {code}; the types are {', '.join(map(str, _MODELS))}")
    model = _MODELS[code]
    truncated = model.startswith("tpv")
    sill, nugget, shape = amplitudes.reals(3 if truncated or model == "matern" else 2)
    *scales, lower_cutoff = lengths.reals(4 if truncated else 3)
    azimuth, dip, rake = angles.reals(3)
    structure = {
        "model": model,
        "coefficient" if truncated else "variance": sill,
        "scale": scales[:2] if flat and dip == rake == 0 else scales,
        "azimuth": azimuth,
        "dip": dip,
        "rake": rake,
    }
    if truncated:
        structure |= {"hurst": shape / 2, "lower_cutoff": lower_cutoff}
    elif model == "matern":
        structure["nu"] = shape
    return [structure, {"model": "nugget", "variance": nugget}] if nugget else [structure]


def _conditioning(record: _Record, source: Location) -> dict[str, Any]:
    """The measurements are of G, and their average is its mean."""
    (count,) = record.integers()
    if count == 0:
        return {}
    file = Location.of(beside(source.url, _MEASUREMENTS), source.options)
    columns = Columns(x=2, y=3, z=4, value=5, error_variance=6)
    try:
        data = read_points(file, Reading(columns=columns), AXES, ())
    except InputError as error:
        raise record.error(str(error)) from None
    if not 0 < count <= len(data["points"]):
        raise record.error(f"it is {count}, but {file} has {len(data['points'])}")
    if count < len(data["points"]):
        warn(f"{file}: only the first {count:,} of its {len(data['points']):,} rows are asked for")
    points = data["points"][:count]
    return {
        "mean": statistics.fmean(point["value"] for point in points),
        "conditioning": {**data, "points": points, "variable": "gaussian"},
    }


def parse(text: str, source: Location) -> dict[str, Any]:
    lines = _data_lines(text)
    if len(lines) != len(_RECORDS):
        raise InputError(f"a GSG_GEN input has {len(_RECORDS)} records, but this has {len(lines)}")
    size, steps, measurements, kind, amplitudes, lengths, angles, ensemble, tails, outputs = (
        _Record(*line, *layout) for line, layout in zip(lines, _RECORDS, strict=True)
    )
    cells = size.integers()
    ndim = 2 if cells[2] == 1 else 3
    spacing = steps.reals(3)[:ndim]
    realizations, seed = ensemble.integers()
    document = {
        "grid": {
            "cells": cells[:ndim],
            "spacing": spacing,
            "origin": [step / 2 for step in spacing],
        },
        "covariance": _covariance(kind, amplitudes, lengths, angles, flat=ndim == 2),
        "realizations": realizations,
        "seed": seed % 2**64,
        **_conditioning(measurements, source),
    }
    if tails.reals(1)[0] > 0:
        document["transform"] = {"type": "sub_gaussian", "alpha": tails.reals(2)[1]}
        document["output"] = {"keep_gaussian": True}  # GSG_GEN writes G beside Y
    if any(outputs.integers()):
        warn(
            "GSG_GEN's choice of output files is ignored: the fields go to the store, "
            "and `gsgcloud stats` adds their mean and variance"
        )
    return document
