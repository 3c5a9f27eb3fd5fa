"""How a run reports its progress; the command line shows it, and the library stays quiet."""

import numpy as np
from numpy.typing import NDArray

from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.simulator import Simulator


class Observer:
    def preparing(self, spec: EnsembleSpec) -> None:
        """A new plan is about to be made."""

    def started(
        self, simulator: Simulator, written: NDArray[np.bool_], cells_remaining: int
    ) -> None:
        """The store exists, and holds the chunks that `written` marks."""

    def advanced(self, cells: int) -> None:
        """These many more cells have been written."""
