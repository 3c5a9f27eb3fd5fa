"""SplitMix64, for draws that follow one another. It is part of the store format."""

from typing import Any

import numpy as np

from gsgcloud.simulation.jit import inlined


@inlined
def uniform(state: Any) -> float:
    """Between 0 and 1, exclusive. `state` holds one uint64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (state[0] ^ state[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (np.int64((mixed ^ mixed >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52
