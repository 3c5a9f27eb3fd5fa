"""`gsgcloud export`: its memory must not grow with ten times the cells."""

import json
import sys
import tempfile
from math import prod
from pathlib import Path

from commands import Measured, measured

SMALL, LARGE = [400, 300, 200], [1000, 800, 300]
FORMATS = ("npy", "netcdf", "vtk", "gslib")
TARGET = 1.5


def exports(cells: list[int]) -> dict[str, Measured]:
    with tempfile.TemporaryDirectory() as folder:
        spec, store = Path(folder, "spec.json"), Path(folder, "run.zarr")
        covariance = {"model": "exponential", "scale": 8}
        spec.write_text(json.dumps({"grid": {"cells": cells}, "covariance": covariance}))
        measured("generate", spec, store)
        results = {}
        for kind in FORMATS:
            with tempfile.TemporaryDirectory() as files:
                results[kind] = measured("export", store, files, "--format", kind)
        return results


def main() -> int:
    small, large = exports(SMALL), exports(LARGE)
    growth = {kind: large[kind][1] / small[kind][1] for kind in FORMATS}
    for kind, (seconds, peak) in large.items():
        cost = f"{1e9 * seconds / prod(LARGE):4.0f} ns a cell"
        print(f"export, {kind:8}{cost}, {peak:.2f} GB: {growth[kind]:.2f} x (target {TARGET})")
    return int(max(growth.values()) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
