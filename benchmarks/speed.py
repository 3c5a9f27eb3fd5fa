"""gsgcloud beside gaussianfft: one core, exponential model, fields made in memory."""

import os

for variable in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"  # before the libraries load
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

import math
import statistics
import sys
import time
from collections.abc import Callable

import gaussianfft
import numpy as np

import gsgcloud

# Cells, scale in cells, and the least speed-up that is expected.
CASES = (((2048, 2048), 20, 10), ((2048, 2048), 500, 10), ((256, 256, 128), 8, 5))
REPEATS = 5


def median_seconds(make: Callable[[int], np.ndarray]) -> float:
    make(REPEATS)  # compiles, and warms caches
    seconds = []
    for realization in range(REPEATS):
        start = time.perf_counter()
        make(realization)
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def ours(cells: tuple[int, ...], scale: float) -> tuple[float, float]:
    """Seconds to plan, and seconds a realization."""
    spec = {
        "grid": {"cells": cells},
        "covariance": {"model": "exponential", "scale": scale},
        "realizations": REPEATS + 1,
        "seed": 1,
    }
    start = time.perf_counter()
    field = gsgcloud.simulate(spec).field
    planning = time.perf_counter() - start
    return planning, median_seconds(lambda realization: field[realization].values)


def theirs(cells: tuple[int, ...], scale: float) -> float:
    variogram = gaussianfft.variogram("exponential", *[3.0 * scale] * 3)  # it takes ranges
    axes = [value for count in cells for value in (count, 1.0)]
    gaussianfft.seed(1)
    return median_seconds(lambda _: gaussianfft.simulate(variogram, *axes))


def main() -> int:
    ours((64, 64), 5)  # so that imports do not count as planning
    print(f"{'cells':16}{'scale':>6}{'planning':>10}{'gsgcloud':>10}{'gaussianfft':>13}  ratio")
    missed = False
    for cells, scale, target in CASES:
        (planning, own), other = ours(cells, scale), theirs(cells, scale)
        nanoseconds = 1e9 / math.prod(cells)
        missed |= other / own < target
        print(
            f"{' x '.join(map(str, cells)):16}{scale:6}{planning:8.2f} s"
            f"{own * nanoseconds:7.1f} ns{other * nanoseconds:10.0f} ns"
            f"{other / own:7.0f}  (target {target})"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
