"""HYDRO_GEN's hydrogen_input.txt (Bellin and Rubin 1996)."""

import math
from typing import Any

from gsgcloud.errors import InputError, warn
from gsgcloud.formats.records import Record, Records

RECORD_COUNT = 16
_MODELS = {1: "exponential", 2: "gaussian", 3: "whittle", 4: "mizell_b"}
# What each lacks, and the structure that gives it.
_INCOMPLETE = {
    0: ("a table of covariances", "{model: tabulated, file: LAGS.csv}"),
    5: (
        "the a and beta of the variogram a r^beta",
        "{model: power, coefficient: A, hurst: HALF_OF_BETA, scale: [SX, SY]}",
    ),
}


def _nodes(record: Record, spacing: list[float]) -> list[int]:
    """At 0, dx, ... Lx. HYDRO_GEN allows a tenth of a step for rounding."""
    counts = []
    for length, step, axis in zip(record.reals(2), spacing, "xy", strict=True):
        if not 0 <= length / step < math.inf:
            raise record.unexpected("lengths of zero or more")
        counts.append(steps := int(length / step + 0.1))
        if abs(length / step - steps) > 1e-3:
            warn(f"L{axis} is no multiple of d{axis}, so the last node lies at {steps * step:.10g}")
    return [count + 1 for count in counts]


def _model(record: Record) -> str:
    code = record.choice(record.integers(1)[0], range(6))
    if code in _INCOMPLETE:
        lacking, structure = _INCOMPLETE[code]
        raise record.error(
            f"type {code} needs {lacking}, which this file cannot hold. Set the type to 1, run "
            f"`gsgcloud convert` on it, and in the printed spec write covariance: {structure}"
        )
    if code > 2:
        warn(
            f"{_MODELS[code]} follows Mizell et al. (1982); HYDRO_GEN's current source takes "
            "pi / 4 for pi, and divides by the scale twice, so its fields differ"
        )
    return _MODELS[code]


def parse(records: Records) -> dict[str, Any]:
    (seed,) = records.take("seed").integers(1)
    steps = records.take("dx, dy")
    if min(spacing := steps.reals(2)) <= 0:
        raise steps.unexpected("steps above zero")
    (realizations,) = records.take("realizations").integers(1)
    cells = _nodes(records.take("Lx, Ly"), spacing)
    (reuse,) = records.take("reuse of coefficients").integers(1)
    model = _model(records.take("covariance type"))
    (variance,) = records.take("variance").reals(1)
    (mean,) = records.take("mean").reals(1)
    scales = records.take("two scales").reals(2)
    records.take("search sizes").reals(2)
    records.take("secondary search size").reals(1)
    records.take_name("coefficient file")
    records.take("refinement levels").integers(1)
    records.take_name("output file")
    (layout,) = records.take("output format").integers(1)
    records.take("spatial statistics flag").integers(1)
    if records.remaining and records.remaining[0].numbers:
        line = records.remaining[0].line_number
        raise InputError(
            f"a HYDRO_GEN input has {RECORD_COUNT} records, but line {line} holds more"
        )
    if reuse == 1:
        warn("the coefficient file is not read: the type and the scales give the covariance")
    warn(
        "HYDRO_GEN settings not used: the search sizes and refinement levels, which only tune its "
        "approximation; the file names; the spatial statistics flag"
    )
    return {
        "grid": {"cells": cells, "spacing": spacing},
        "covariance": {"model": model, "variance": variance, "scale": scales},
        "mean": mean,
        "realizations": realizations,
        **({"seed": seed % 2**64} if seed else {}),
        "output": {"hydrogen_layout": "columns" if layout == 1 else "matrix"},
    }
