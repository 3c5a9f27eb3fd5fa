"""How closely `fit` recovers the scale and alpha of exponential fields, with no option given."""

import sys
import warnings

import numpy as np

import gsgcloud
from gsgcloud.analysis.fitting.specs import Choices, fit_spec
from gsgcloud.model.samples import OnGrid, Scattered

FIELDS, SCALE, SCALE_ERROR, ALPHA_ERROR = 20, 10, 0.15, 0.05
# Cells a side, alpha, and how many cells are known if not all.
CASES = [
    (1024, 1.5, 0),
    (1024, 1.8, 0),
    (1024, 2, 0),
    (128, 1.5, 0),
    (200, 1.5, 2000),
    (200, 2, 300),
]


def errors(side: int, alpha: float, known: int) -> np.ndarray:
    """For each field: its model is right; and the errors of its integral scale and its alpha."""
    document = {
        "grid": {"cells": [side, side]},
        "covariance": {"model": "exponential", "scale": SCALE},
        "transform": {"type": "sub_gaussian", "alpha": alpha},
        "realizations": FIELDS,
        "seed": 1,
    }
    spec, random, rows = gsgcloud.Spec.from_dict(document), np.random.default_rng(0), []
    for field in gsgcloud.simulate(spec).field:
        values, cells = field.values.astype(np.float64), random.choice(side**2, known, False)
        places = np.transpose(np.divmod(cells, side)[::-1]).astype(np.float64)
        data = (
            Scattered(values.ravel()[cells], places) if known else OnGrid(values[None], spec.grid)
        )
        found = gsgcloud.Spec.from_dict(fit_spec(data, Choices()).document)
        part = found.covariance[0]
        scale = np.sqrt(np.prod(part.scale)) * part._integral_in_scales()
        estimate = found.transform[0].alpha if found.transform else 2
        rows.append([part.model == "exponential", abs(scale / SCALE - 1), abs(estimate - alpha)])
    return np.transpose(rows)


def main() -> int:
    warnings.simplefilter("ignore")
    missed = False
    for side, alpha, known in CASES:
        models, scales, alphas = errors(side, alpha, known)
        print(
            f"{side:5} cells a side, {known or 'all':4} known, alpha {alpha}: right model in "
            f"{models.sum():.0f} of {FIELDS}; median and worst error: "
            f"scale {np.median(scales):.1%}, {scales.max():.1%}; "
            f"alpha {np.median(alphas):.3f}, {alphas.max():.3f}"
        )
        missed |= side == 1024 and (scales.max() > SCALE_ERROR or alphas.max() > ALPHA_ERROR)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
