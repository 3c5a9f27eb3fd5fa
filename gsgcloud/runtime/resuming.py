"""Decides whether a spec may continue the ensemble in a store."""

import math
from collections.abc import Iterator
from typing import Any

from gsgcloud.errors import InputError
from gsgcloud.model.options import REQUESTS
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
    """Without where its inputs came from, which cells it refines, or what is to follow."""
    document = spec.to_dict()
    for key in REQUESTS:
        document["output"].pop(key, None)
    data = document.get("conditioning", {})
    data.pop("source", None)
    for point in data.get("points", ()):
        point.pop("row", None)
    for name, given in spec.gridded.items():
        holder = next(part for part in (document, data, document["method"]) if name in part)
        holder[name] = f"the grid with checksum {given.checksum}"
    if spec.refinement:
        document["refinement"] = {"factor": list(spec.refinement.factor)}
    return document


def _refines_all_of(spec: EnsembleSpec, other: EnsembleSpec) -> bool:
    own, theirs = spec.refinement, other.refinement
    return not own or not theirs or own.covers(theirs, spec.grid)


def refines_further(store: EnsembleStore, spec: EnsembleSpec) -> bool:
    """For a spec that may continue the store."""
    return not _refines_all_of(store.spec, spec)


def check_resumable(store: EnsembleStore, spec: EnsembleSpec) -> None:
    """What the spec leaves open (the seed, the method, chunk lengths) is taken from the store."""
    stored, asked = _essence(store.spec), _essence(spec)
    asked.setdefault("seed", stored.get("seed"))
    if spec.method.type == "auto" and stored["method"]["type"] in ("cascade", "circulant"):
        asked["method"] = {key: asked["method"][key] for key in stored["method"]}
        asked["method"]["type"] = stored["method"]["type"]
    asked["output"]["chunks"] = stored["output"]["chunks"] | requested_lengths(spec)
    difference = next(_differences(stored, asked, ""), None)
    if not difference and not _refines_all_of(spec, store.spec):
        difference = "refinement covers cells there that it may not here"
    if difference:
        raise InputError(
            f"{store.location} was made from another spec: {difference}. "
            "Choose another store, or replace this one with --overwrite"
        )
