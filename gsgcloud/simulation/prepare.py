"""Prepare once: from a spec to the plan that samples it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from gsgcloud.errors import InputError
from gsgcloud.model.options import DEFAULT_TOLERANCE
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.simulation.box import Box
from gsgcloud.simulation.cascade.prepare import total_variance
from gsgcloud.simulation.conditioning.prepare import ConditioningPlanner
from gsgcloud.simulation.derived import one_thread
from gsgcloud.simulation.methods import Needs, plan_terms
from gsgcloud.simulation.plan import Plan
from gsgcloud.simulation.rasters import Raster
from gsgcloud.simulation.terms import grid_shape
from gsgcloud.simulation.transforms.marginal import plan_marginal


def _conditional(spec: EnsembleSpec, needs: Needs, planner: ConditioningPlanner) -> Plan:
    readout = planner.readout
    cells = needs.cells.hull(readout.everything[0])
    # In 3-D, a finer cascade would take minutes to plan.
    finer = planner.is_delicate and min(cells.shape) == 1
    try:
        plan = plan_terms(spec, Needs(cells, needs.tolerance, bool(readout.off_centre), finer))
    except InputError as error:
        if cells.size < 2 * needs.cells.size:
            raise
        span = " x ".join(f"{length:,}" for length in cells.shape[::-1][: spec.grid.ndim])
        raise InputError(
            f"{error} (with the data around it, the grid spans {span} cells)"
        ) from None
    return replace(plan, conditioner=planner.finish(partial(plan.from_cells, 0)))


def prepare(spec: EnsembleSpec, rasters: Mapping[str, Raster]) -> Plan:
    variance = total_variance(spec)
    tolerance = getattr(spec.method, "tolerance", DEFAULT_TOLERANCE)
    needs = Needs(Box.whole(grid_shape(spec.grid).tolist()), tolerance)
    with one_thread():
        marginal = plan_marginal(spec, variance)
        if spec.conditioning:
            planner = ConditioningPlanner(marginal, rasters, variance, tolerance)
            plan = _conditional(spec, needs, planner)
        else:
            plan = plan_terms(spec, needs)
    return replace(plan, marginal=marginal if marginal.subordinator or marginal.quantiles else None)
