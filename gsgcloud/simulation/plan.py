"""Prepare once: from a spec to the terms that sample it, and the accuracy that they reach."""

from dataclasses import dataclass
from functools import lru_cache

from threadpoolctl import threadpool_limits

from gsgcloud.errors import InputError, warn
from gsgcloud.model.covariances import HoleEffect
from gsgcloud.model.options import CascadeMethod, CirculantMethod
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation import circulant
from gsgcloud.simulation.accuracy import Accuracy, Unserved
from gsgcloud.simulation.cascade.prepare import plan_structure, variance_on
from gsgcloud.simulation.noise import Purpose
from gsgcloud.simulation.terms import Term, plan_wave
from gsgcloud.simulation.transforms import check_representable

_plan_structure = lru_cache(maxsize=64)(plan_structure)


@dataclass(frozen=True, eq=False)
class Plan:
    method: str
    terms: tuple[Term, ...]
    streams: tuple[tuple[int, ...], ...]  # each term's path in the tree of noise streams
    accuracy: Accuracy

    @property
    def embedding(self) -> circulant.Circulant | None:
        return next((term for term in self.terms if isinstance(term, circulant.Circulant)), None)


_Part = tuple[Term, Accuracy, float, tuple[int, ...]]  # with its variance and its stream


def _assembled(method: str, parts: list[_Part]) -> Plan:
    terms, accuracies, variances, streams = zip(*parts, strict=True)
    return Plan(method, terms, streams, Accuracy.of_sum(variances, accuracies))


def _by_cascade(spec: EnsembleSpec, tolerance: float) -> Plan:
    parts: list[_Part] = []
    for index, structure in enumerate(spec.covariance):
        if structure.sill:
            try:
                planned = _plan_structure(structure, spec.grid, tolerance)
            except Unserved as cause:
                name = f"covariance[{index}] ({structure.model})"
                raise Unserved(f"the cascade cannot serve {name}: {cause}") from None
            stream = (Purpose.STRUCTURE.value, index)
            parts.append((*planned, variance_on(structure, spec.grid), stream))
    return _assembled("cascade", parts)


def _by_circulant(spec: EnsembleSpec) -> Plan:
    parts: list[_Part] = [
        (*plan_wave(structure, spec.grid), structure.sill, (Purpose.STRUCTURE.value, index))
        for index, structure in enumerate(spec.covariance)
        if isinstance(structure, HoleEffect)
    ]
    if variance := sum(structure.sill for structure in circulant.embeddable(spec)):
        try:
            parts.append((*circulant.plan_circulant(spec), variance, (Purpose.CIRCULANT.value,)))
        except Unserved as cause:
            raise Unserved(f"circulant embedding cannot serve this spec: {cause}") from None
    return _assembled("circulant", parts)


def _by_either(spec: EnsembleSpec, tolerance: float) -> Plan:
    try:
        return _by_cascade(spec, tolerance)
    except Unserved as first:
        try:
            plan = _by_circulant(spec)
        except Unserved as second:
            raise InputError(f"{first}; and {second}") from None
        if plan.accuracy.worst > tolerance:
            raise InputError(
                f"{first}; and circulant embedding would err by {plan.accuracy}. "
                "Accept that with method: circulant, or raise method.tolerance"
            ) from None
        return plan


def prepare(spec: EnsembleSpec) -> Plan:
    check_representable(spec, sum(variance_on(part, spec.grid) for part in spec.covariance))
    # BLAS rounds differently with more threads, and the plan must not depend on their number.
    with threadpool_limits(1):
        if isinstance(spec.method, CascadeMethod):
            return _by_cascade(spec, spec.method.tolerance)
        if isinstance(spec.method, CirculantMethod):
            plan = _by_circulant(spec)
        else:
            plan = _by_either(spec, spec.method.tolerance)
    if plan.embedding and plan.embedding.clipped > circulant.VALID:
        warn(
            f"circulant: no embedding that fits is valid, so {plan.embedding.clipped:.1e} of the "
            f"spectrum was clipped; the error is {plan.accuracy}"
        )
    return plan
