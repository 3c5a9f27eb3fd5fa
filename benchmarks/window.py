"""A 512 x 512 window from the middle of a 40-petabyte ensemble, from spec to values."""

import resource
import sys
import time

import gsgcloud

COVARIANCES = {
    "exponential, scale 20": {"model": "exponential", "scale": 20},
    "exponential, scale 100,000": {"model": "exponential", "scale": 100_000},
    "spherical, 2000 x 500, turned": {"model": "spherical", "scale": [2000, 500], "azimuth": 30},
    "power, hurst 0.7": {"model": "power", "hurst": 0.7},
}


def seconds_for_window(covariance: dict[str, object]) -> float:
    start = time.perf_counter()
    grid = {"cells": [1_000_000, 1_000_000]}
    spec = {"grid": grid, "covariance": covariance, "realizations": 10_000, "seed": 1}
    middle = slice(500_000, 500_512)
    gsgcloud.simulate(spec).field.isel(realization=5000, x=middle, y=middle).load()
    return time.perf_counter() - start


def main() -> int:
    seconds_for_window({"model": "exponential", "scale": 7})  # imports, and loads compiled code
    seconds = {name: seconds_for_window(covariance) for name, covariance in COVARIANCES.items()}
    for name, taken in seconds.items():
        print(f"window, {name:32}{taken:6.2f} s  (target 1)")
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"{'peak memory of the process':40}{peak:6.2f} GB (target 1)")
    return int(max(seconds.values()) > 1 or peak > 1)


if __name__ == "__main__":
    sys.exit(main())
