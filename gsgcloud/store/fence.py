"""Keeps a run's writes out of a store that another run has taken over."""

import time
from collections.abc import Iterable
from types import TracebackType
from typing import Any, Self

from gsgcloud.errors import RunError
from gsgcloud.store import atomic, objects
from gsgcloud.store.layout import METADATA
from gsgcloud.store.root import Displaced, Root

_TRUSTED_SECONDS = 1

# For each root, its stamp when it was last found to be ours. The document may be megabytes.
_seen: dict[tuple[str, str], Any] = {}


class Fence:
    """Looks at the root before writing, and afterwards. If it changed between, the writes go.

    So the other run may find an object missing, which it makes again, but never one of ours.
    """

    def __init__(self, root: Root, cached: bool = True) -> None:
        self._root, self._location, self._cached = root, root.location, cached
        self._unconfirmed: list[str] = []
        self._looked = -float("inf")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, _: TracebackType | None) -> None:
        if self._unconfirmed and error is None:
            self.look()

    def look(self) -> None:
        name, started = (self._location.url, self._root.identity), time.monotonic()
        with self._location.reporting("write to", RunError):
            stamp = atomic.stamp(self._location, METADATA)
            if stamp is None or _seen.get(name) != stamp:
                try:
                    self._root.current()
                except Displaced:
                    objects.remove(self._location, self._unconfirmed)
                    raise
                _seen[name] = stamp
        self._unconfirmed, self._looked = [], started

    def write(self, made: objects.Objects) -> None:
        if time.monotonic() - self._looked > _TRUSTED_SECONDS:
            self.look()
        self._unconfirmed += made
        with self._location.reporting("write to", RunError):
            objects.write(self._location, made, self._cached)


def write_all(root: Root, made: Iterable[objects.Objects]) -> None:
    with Fence(root) as fence:
        for some in made:
            fence.write(some)
