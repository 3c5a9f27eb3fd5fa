"""How a run reports its progress; the command line shows it, and the library stays quiet."""

from gsgcloud.simulation.simulator import Simulator


class Observer:
    def planned(self, simulator: Simulator, chunks_written: int, chunks: int) -> None:
        pass

    def started(self, cells_remaining: int, cells: int) -> None:
        pass

    def advanced(self, cells: int) -> None:
        pass
