"""A plan as plain JSON and one array of numbers, and back. Nothing in it is ever evaluated.

The kinds named here, and their classes' field names, are part of the store format.
"""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.accuracy import Accuracy
from gsgcloud.simulation.cascade.plan import DenseKernel, Doubling, Level, Plane, SeparableKernel
from gsgcloud.simulation.cascade.sampler import Cascade
from gsgcloud.simulation.cascade.terms import Layered, OnGrid, Pinned
from gsgcloud.simulation.circulant import Circulant
from gsgcloud.simulation.plan import Plan
from gsgcloud.simulation.terms import Wave, WhiteNoise

_CLASSES: dict[str, type] = {
    "plan": Plan,
    "accuracy": Accuracy,
    "white_noise": WhiteNoise,
    "wave": Wave,
    "circulant": Circulant,
    "on_grid": OnGrid,
    "layered": Layered,
    "pinned": Pinned,
    "cascade": Cascade,
    "level": Level,
    "separable_kernel": SeparableKernel,
    "dense_kernel": DenseKernel,
    "doubling": Doubling,
    "plane": Plane,
}
_KINDS = {cls: kind for kind, cls in _CLASSES.items()}
_DTYPES = {"float32": np.float32, "float64": np.float64, "int64": np.int64}


def to_record(plan: Plan) -> tuple[dict[str, Any], Floats]:
    numbers: list[Floats] = [np.zeros(0)]

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            start = sum(map(len, numbers))
            numbers.append(value.astype(np.float64).ravel())
            return {"kind": value.dtype.name, "start": start, "shape": list(value.shape)}
        if isinstance(value, tuple):
            return [encode(item) for item in value]
        if isinstance(value, EnsembleSpec):
            return {"kind": "spec"}
        if type(value) in _KINDS:
            parts = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
            return {"kind": _KINDS[type(value)], **parts}
        return value

    return encode(plan), np.concatenate(numbers)


def from_record(description: dict[str, Any], numbers: Floats, spec: EnsembleSpec) -> Plan:
    """Raises ValueError, KeyError or TypeError if the record is damaged."""

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(decode, value))
        if not isinstance(value, dict):
            return value
        kind = value["kind"]
        if kind == "spec":
            return spec
        if kind in _DTYPES:
            flat = numbers[value["start"] : value["start"] + math.prod(value["shape"])]
            return flat.astype(_DTYPES[kind]).reshape(value["shape"])
        return _CLASSES[kind](**{key: decode(part) for key, part in value.items() if key != "kind"})

    plan = decode(description)
    if not isinstance(plan, Plan):
        raise TypeError("it is not a plan")
    return plan
