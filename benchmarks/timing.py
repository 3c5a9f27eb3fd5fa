"""Timing on one core. Import this first: it limits threads before the libraries load."""

import os
import statistics
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

for _variable in ("OMP", "MKL", "OPENBLAS", "RAYON"):
    os.environ[f"{_variable}_NUM_THREADS"] = "1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

Result = TypeVar("Result")

ROUNDS = 5
_LEAST_SECONDS = 0.3  # of a turn


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def _turn(make: Callable[[], object]) -> float:
    calls, start = 0, time.perf_counter()
    while (seconds := time.perf_counter() - start) < _LEAST_SECONDS or calls % 2:
        make()  # an even number of times, as some make two fields at once
        calls += 1
    return seconds / calls


def median_seconds(makers: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """For one call of each. They take turns, so that a change in the machine's speed hits all."""
    rounds = [{name: _turn(make) for name, make in makers.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(own[name] for own in rounds) for name in makers}
