"""Dask graphs that are written out task by task."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph


@dataclass
class Graph:
    name: str
    _tasks: dict[Any, Any] = field(default_factory=dict)

    def add(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Returns the task's key. An argument is a key, or a list of them."""
        key = f"part-{self.name}", len(self._tasks)
        self._tasks[key] = function, *arguments
        return key

    def tree(self, merge: Callable[[list[Any]], Any], keys: Sequence[Any], branches: int) -> Any:
        while len(keys) > 1:
            firsts = range(0, len(keys), branches)
            keys = [self.add(merge, list(keys[first : first + branches])) for first in firsts]
        return keys[0]

    def array(self, blocks: dict[tuple[int, ...], Any], chunks: Any, source: Any) -> da.Array:
        """Of float64, whose blocks are the results of these keys."""
        tasks: dict[Any, Any] = self._tasks | {
            (self.name, *index): key for index, key in blocks.items()
        }
        layers = HighLevelGraph.from_collections(self.name, tasks, [source])
        return da.Array(layers, self.name, chunks, meta=np.empty((0,) * len(chunks)))
