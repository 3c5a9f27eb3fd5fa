"""What a store records of its conditioning."""

import math
from typing import Any

from gsgcloud.simulation.cascade.prepare import total_variance
from gsgcloud.simulation.conditioning.conditioner import Conditioner
from gsgcloud.simulation.conditioning.multilevel import Multilevel
from gsgcloud.simulation.conditioning.sites import is_inside
from gsgcloud.simulation.conditioning.sub_gaussian import PILOT_CHAINS


def report(conditioner: Conditioner) -> dict[str, Any]:
    spec, sites, sampler = conditioner.kriging.spec, conditioner.sites, conditioner.sampler
    assert spec.conditioning is not None
    given, variance = len(spec.conditioning.points), total_variance(spec)
    summed = math.hypot(*(part.error for part in conditioner.sums if isinstance(part, Multilevel)))
    figures: dict[str, Any] = {
        "data": given,
        "sites": len(sites.values),
        "merged": given - len(sites.values),
        "moved": sites.moved,
        "off_centre": int((~sites.on_cell).sum()),
        "outside": int((~is_inside(sites.positions, spec.grid)).sum()),
        "regularisation": float(conditioner.kriging.regularisation / variance),
        "off_centre_error": float(conditioner.readout.error / variance),
        "kriging_error": float(summed / variance**0.5),
    }
    if sampler:
        figures["sampler"] = {
            "sweeps": sampler.sweeps,
            "chains": PILOT_CHAINS,
            "r_hat": sampler.r_hat,
        }
    return figures
