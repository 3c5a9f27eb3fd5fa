"""Plans for ranges that are in effect infinite along a direction oblique to the grid."""

import numpy as np

from gsgcloud.model.base import Floats
from gsgcloud.simulation.accuracy import Accuracy
from gsgcloud.simulation.box import Ints
from gsgcloud.simulation.cascade import lattice
from gsgcloud.simulation.cascade.planner import Planner
from gsgcloud.simulation.cascade.residual import Target
from gsgcloud.simulation.cascade.sampler import Cascade
from gsgcloud.simulation.cascade.terms import Layered

_LONGEST_EASY_STEP = 16  # in cells: up to this, lattice axes serve the model at a fair cost
_MAX_SECTION_CELLS = 2**26
_DISTANCES = np.concatenate([[0], np.geomspace(1e-12, 30, 600)])


def _largest_change(target: Target, moved: Floats) -> float:
    return float(np.abs(target.variogram_at(moved) - target.variogram_at(_DISTANCES)).max())


def plan_layers(
    target: Target, metric: Floats, shape: Ints, std: float, tolerance: float
) -> tuple[Layered, Accuracy] | None:
    """None unless the model is constant over the grid along all its oblique axes but one."""
    varying = metric.any(axis=0)
    if np.abs(lattice.lattice_axes(metric[:, varying])).max() <= _LONGEST_EASY_STEP:
        return None
    spans = np.abs(metric) @ (shape - 1)
    changes = np.array([_largest_change(target, np.hypot(_DISTANCES, span)) for span in spans])
    allowed = tolerance * min(1, changes.max())
    finite = changes > 0.3 * allowed
    is_oblique = np.count_nonzero(metric, axis=1) > 1
    if (finite & is_oblique).sum() != 1 or finite.sum() >= varying.sum():
        return None
    aligned, (oblique,) = metric[finite & ~is_oblique], np.flatnonzero(finite & is_oblique)
    axes = np.flatnonzero(aligned.any(axis=0))

    step = float(np.abs(metric[oblique]).max())
    while (rounding := _largest_change(target, _DISTANCES + step)) > 0.3 * allowed:
        step *= 0.8
        typical = np.minimum(shape, 128 if varying.all() else 2048)
        section_cells = np.abs(metric[oblique]) @ typical / step * typical[axes].prod()
        if section_cells > _MAX_SECTION_CELLS or spans[oblique] / step > 2**31:
            return None

    steps = np.array([*np.abs(aligned).sum(axis=0)[axes], step])
    section = np.array([*shape[axes], spans[oblique] / step + 2], np.int64)
    # The section's indices may be negative, where a plane fitted to the grid would not hold.
    levels, accuracy = Planner(
        target, np.diag(steps), section, 0.4 * tolerance, planes=False
    ).plan()
    term = Layered(Cascade.on_last_axes(levels, std), tuple(axes.tolist()), metric[oblique] / step)
    return term, Accuracy(
        accuracy.covariance_error + rounding + float(changes[~finite].sum()), None
    )
