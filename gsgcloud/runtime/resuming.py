"""Decides whether a spec may continue the ensemble in a store."""

import math
from collections.abc import Iterator
from typing import Any

from gsgcloud.errors import InputError
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.runtime.chunking import requested_lengths
from gsgcloud.store.ensemble import EnsembleStore


def _same(stored: Any, asked: Any) -> bool:
    # A scale worked out from a range may round differently on another machine.
    both_real = isinstance(stored, float) and isinstance(asked, float)
    return math.isclose(stored, asked, rel_tol=1e-12) if both_real else bool(stored == asked)


def _differences(stored: Any, asked: Any, path: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(asked, dict):
        for key in {**stored, **asked}:
            yield from _differences(stored.get(key), asked.get(key), f"{path}.{key}")
    elif isinstance(stored, list) and isinstance(asked, list) and len(stored) == len(asked):
        for index, pair in enumerate(zip(stored, asked, strict=True)):
            yield from _differences(*pair, f"{path}[{index}]")
    elif not _same(stored, asked):
        is_short = not isinstance(stored, list | dict) and not isinstance(asked, list | dict)
        yield (
            f"{path[1:]} is {stored} there and {asked} here" if is_short else f"{path[1:]} differs"
        )


def _essence(spec: EnsembleSpec) -> dict[str, Any]:
    """Without where its inputs came from."""
    document = spec.to_dict()
    data = document.get("conditioning", {})
    data.pop("source", None)
    for point in data.get("points", ()):
        point.pop("row", None)
    for name, given in spec.gridded.items():
        (document if name == "mean" else data)[name] = f"the grid with checksum {given.checksum}"
    return document


def check_resumable(store: EnsembleStore, spec: EnsembleSpec) -> None:
    """What the spec leaves open (the seed, the method, chunk lengths) is taken from the store."""
    stored, asked = _essence(store.spec), _essence(spec)
    asked.setdefault("seed", stored.get("seed"))
    if spec.method.type == "auto":
        asked["method"] = {key: asked["method"][key] for key in stored["method"]}
        asked["method"]["type"] = stored["method"]["type"]
    asked["output"]["chunks"] = stored["output"]["chunks"] | requested_lengths(spec)
    if difference := next(_differences(stored, asked, ""), None):
        raise InputError(
            f"{store.location} was made from another spec: {difference}. "
            "Choose another store, or replace this one with --overwrite"
        )
