"""Preparing a Karhunen-Loeve expansion at 95 % energy, each in a process of its own."""

import multiprocessing
import resource
import sys
import time

# The first two have a target: seconds from a cold start, and GB.
CASES = (
    ([36, 36, 50], {"model": "gaussian", "scale": 3}, (10, 2)),
    ([36, 36, 50], {"model": "separable_exponential", "scale": 3}, (10, 2)),
    ([200, 200], {"model": "gaussian", "scale": [30, 10], "azimuth": 30}, None),
    ([100, 100], {"model": "exponential", "scale": 20}, None),
)
REALIZATIONS = 200


def measure(cells: list[int], covariance: dict) -> tuple[int, float, float, float]:
    """The terms; the seconds and the GB that preparing takes; and ns a cell for the fields."""
    start = time.perf_counter()
    import gsgcloud

    spec = {"grid": {"cells": cells}, "covariance": covariance, "method": "kl", "seed": 1}
    made = gsgcloud.simulate(spec | {"realizations": REALIZATIONS})
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    made.field[0].load()  # compiles
    start = time.perf_counter()
    size = made.field.values.size
    each = (time.perf_counter() - start) / size * 1e9
    return made.sizes["term"], seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), each


def main() -> int:
    missed = False
    for cells, covariance, target in CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            terms, seconds, gigabytes, each = pool.apply(measure, (cells, covariance))
        missed |= bool(target and (seconds > target[0] or gigabytes > target[1]))
        print(
            f"{' x '.join(map(str, cells)):14}{covariance['model']:22}{terms:7,} terms"
            f"{seconds:6.1f} s{gigabytes:6.2f} GB{each:6.0f} ns a cell"
            + (f"  (target {target[0]} s, {target[1]} GB)" if target else "")
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
