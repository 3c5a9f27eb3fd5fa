"""Runs the command line as a user would."""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Measured(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of its largest process


def _on_one_core() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def measured(*arguments: object, one_core: bool = False) -> Measured:
    command = [sys.executable, "-m", "gsgcloud", *map(str, arguments)]
    pin = _on_one_core if one_core and hasattr(os, "sched_setaffinity") else None
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as when it is installed
    start = time.perf_counter()
    process = subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
        preexec_fn=pin,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    per_gigabyte = 1e9 if sys.platform == "darwin" else 1e6
    return Measured(time.perf_counter() - start, usage.ru_maxrss / per_gigabyte)
