"""What a diagnosis says."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gsgcloud.analysis.diagnosis.limits import Limits
from gsgcloud.analysis.diagnosis.measures import Measure
from gsgcloud.model.base import Floats


class Finding(NamedTuple):
    variable: str
    topic: str
    agrees: bool | None  # None if it could not be judged
    detail: str

    @property
    def verdict(self) -> str:
        return {True: "agrees", False: "DISAGREES", None: "not judged"}[self.agrees]


class Comparison(NamedTuple):
    variable: str
    measure: Measure
    observed: Floats
    limits: Limits

    @property
    def departures(self) -> Floats:
        return self.limits.departures(self.observed)

    def text(self, row: int | None = None) -> str:
        """By default, of the worst row."""
        row = int(self.departures.argmax()) if row is None else row
        expected, low, high = (own[row] for own in self.limits)
        digits = int(np.clip(np.log10((abs(expected) + 1e-300) / (high - low + 1e-300)) + 3, 3, 8))
        return (
            f"{self.measure.label(row)}: {self.observed[row]:.{digits}g}, expected "
            f"{expected:.{digits}g} ({low:.{digits}g} to {high:.{digits}g})"
        )


def summarised(comparisons: list[Comparison]) -> Finding:
    """Of one topic: the first comparison that misses, or else the first that was judged."""
    first = comparisons[0]
    variable, topic = first.variable, first.measure.topic
    if missed := [own for own in comparisons if own.departures.max() > 1]:
        outside = sum(int((own.departures > 1).sum()) for own in comparisons)
        others = f"; {outside - 1:,} more are outside" * (outside > 1)
        return Finding(variable, topic, False, missed[0].text() + others)
    for own in comparisons:
        if (is_judged := np.isfinite(own.limits.high)).any():
            return Finding(variable, topic, True, own.text(int(is_judged.argmax())))
    return Finding(variable, topic, None, "the theory's own scatter is too erratic")


@dataclass
class Diagnosis:
    findings: list[Finding] = field(default_factory=list)
    comparisons: list[Comparison] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on what was examined, and against what

    @property
    def faults(self) -> list[str]:
        return list(dict.fromkeys(own.topic for own in self.findings if own.agrees is False))

    @property
    def verdict(self) -> str:
        faults = ", ".join(self.faults)
        return f"disagrees with its spec: {faults}" if faults else "agrees with its spec"
