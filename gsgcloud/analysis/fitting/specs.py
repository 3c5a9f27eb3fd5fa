"""From data to the spec of fields like them."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gsgcloud.analysis.fitting import empirical
from gsgcloud.analysis.fitting.alpha import Alpha, estimate_alpha
from gsgcloud.analysis.fitting.structures import LONGEST_SCALE, USUAL_MODELS, Fit, Fitter
from gsgcloud.errors import InputError, counted, warn
from gsgcloud.model.base import Floats
from gsgcloud.model.grid import Grid
from gsgcloud.model.samples import OnGrid, Scattered

_FEWEST_DATA, _FEW_DATA, _FEWEST_CLASSES = 10, 100, 3
_SKEWED = 1.0  # a skewness, of the values held within their 1st and 99th percentiles
_CELLS_ALONG = {1: 1000, 2: 200, 3: 60}  # of a grid over scattered data
# A nugget below these shares is left out: of the shortest lag's variogram, or with alpha, the sill.
_NEGLIGIBLE, _WITHIN_ALPHAS_ERROR = 0.1, 0.04


@dataclass(frozen=True)
class Choices:
    model: str | None = None
    is_sub_gaussian: bool | None = None  # None leaves it to the data
    is_isotropic: bool = False
    is_logarithmic: bool = False
    cells: tuple[int, ...] = ()  # of the grid over scattered data, as is the next
    spacing: tuple[float, ...] = ()


class Fitted(NamedTuple):
    document: dict[str, Any]
    remarks: list[str]


def _rounded(value: Any, digits: int = 4) -> Any:
    if isinstance(value, tuple):
        return list(map(_rounded, value)) if len(value) > 1 else _rounded(value[0])
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value


def _usable(values: Floats, choices: Choices) -> Floats:
    """Those that are known."""
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST_DATA:
        raise InputError(
            f"{counted(len(known), 'value')} cannot fix a model; {_FEWEST_DATA} is the least"
        )
    if not np.ptp(known):
        raise InputError("all the values are equal")
    if choices.is_logarithmic:
        if known.min() <= 0:
            raise InputError(f"--log: {counted((known <= 0).sum(), 'value')} not above zero")
        return np.log(known)
    return known


def _warn_of_doubts(known: Floats, choices: Choices) -> None:
    if len(known) < _FEW_DATA:
        warn(f"with {len(known)} values, the fit is little more than a guess")
    held = np.clip(known, *np.percentile(known, [1, 99]))
    if held.std() and abs(skewness := (((held - held.mean()) / held.std()) ** 3).mean()) > _SKEWED:
        remedy = "; try --log" * bool(
            skewness > 0 and known.min() > 0 and not choices.is_logarithmic
        )
        warn(f"the values have a skewness of {skewness:.2g}, and the fitted field has none{remedy}")


def _covariance(fit: Fit, alpha: float, shortest: float) -> list[dict[str, Any]]:
    """Of G. In the data, the subordinator has added to both the sill and the nugget."""
    gain = math.exp((2 - alpha) ** 2)
    variance = fit.variance / gain
    nugget = (fit.variance + fit.nugget) / gain**2 - variance
    least = _NEGLIGIBLE * shortest if alpha == 2 else _WITHIN_ALPHAS_ERROR * variance
    structure = replace(fit.tidied(), variance=min(variance, variance + nugget)).keys
    parts = [structure, *[{"model": "nugget", "variance": nugget}] * (nugget > least)]
    return [{key: _rounded(value) for key, value in part.items()} for part in parts]


def _grid_over(data: Scattered, fit: Fit, choices: Choices) -> Grid:
    low, extent = data.positions.min(axis=0), np.ptp(data.positions, axis=0)
    ndim, axes = len(extent), int(np.count_nonzero(extent))
    if len(choices.cells) not in (0, ndim) or len(choices.spacing) not in (0, 1, ndim):
        raise InputError(f"--cells and --spacing need an entry for each of the data's {ndim} axes")
    if choices.spacing:
        spacing = np.broadcast_to(
            Grid.checked({"cells": [1] * ndim, "spacing": choices.spacing}).spacing, ndim
        )
    else:
        widths = extent if len(fit.scales) > 1 and not fit.angles else np.full(ndim, extent.max())
        widths[2:] = extent[2:]
        steps = (
            extent / np.maximum(choices.cells, 1) if choices.cells else widths / _CELLS_ALONG[axes]
        )
        spacing = np.array(
            [_rounded(float(step), 6 if choices.cells else 1) or 1.0 for step in steps]
        )
    if choices.cells:
        return Grid.checked(
            {"cells": choices.cells, "spacing": spacing, "origin": low + spacing / 2 * (extent > 0)}
        )
    origin = [
        _rounded(float(own), 12)
        for own in np.where(extent > 0, np.floor(low / spacing) * spacing, low)
    ]
    cells = np.ceil((low + extent - origin) / spacing - 1e-9).astype(np.int64) + 1
    return Grid.checked({"cells": cells, "spacing": spacing, "origin": origin})


def _remarks(data: OnGrid | Scattered, count: int, alpha: Alpha, is_used: bool) -> list[str]:
    noun = "cell" if isinstance(data, OnGrid) else "scattered datum"
    estimate = f"alpha {alpha.value:.3f} ± {alpha.error:.3f}"
    verdict = "" if alpha.is_significant else ", which does not rule out a Gaussian field"
    unused = "; it is left out" * (not is_used)
    return [f"fitted to {counted(count, noun)}", estimate + verdict + unused]


def fit_spec(data: OnGrid | Scattered, choices: Choices) -> Fitted:
    known = _usable(data.values, choices)
    _warn_of_doubts(known, choices)
    if choices.is_logarithmic:
        data = data._replace(values=np.log(data.values))
    is_gridded = isinstance(data, OnGrid)
    spans = (
        np.ptp(data.positions, axis=0)
        if isinstance(data, Scattered)
        else np.subtract(data.values.shape[1:], 1)
    )
    if not spans.any():
        raise InputError("all the values lie at one place")
    classes = empirical.of_grid(data) if isinstance(data, OnGrid) else empirical.of_scattered(data)
    if len(classes.variogram) < _FEWEST_CLASSES - is_gridded:
        raise InputError("the data have too few distinct lags to show a variogram")
    fit = Fitter(classes).best(
        [choices.model] if choices.model else USUAL_MODELS, choices.is_isotropic
    )

    alpha = estimate_alpha(data, fit)
    is_used = alpha.is_significant if choices.is_sub_gaussian is None else choices.is_sub_gaussian
    value = round(alpha.value, 3) if is_used else 2
    transforms: list[Any] = [{"type": "sub_gaussian", "alpha": value}] * is_used
    transforms += [{"type": "lognormal"}] * choices.is_logarithmic
    if (
        fit.variance + fit.nugget > 3 * known.var()
        or max(fit.scales) > LONGEST_SCALE / 2 * classes.extent.max()
    ):
        warn(
            "the variogram does not level off within the data, so the longest scale and the "
            "variance are poorly known; there may be a trend"
        )
    elif fit.variogram(classes.lags).min() > 0.9 * (fit.variance + fit.nugget):
        warn("the data show next to no correlation, so the scale is poorly known")

    grid = data.grid if isinstance(data, OnGrid) else _grid_over(data, fit, choices)
    digits = 4 + max(0, math.ceil(math.log10(abs(known.mean()) / known.std() + 1e-300)))
    document = {
        "grid": grid.model_dump(mode="json"),
        "covariance": _covariance(fit, value, float(classes.variogram.min())),
        "mean": _rounded(float(known.mean()), digits),
        **({"transform": transforms} if transforms else {}),
    }
    return Fitted(document, _remarks(data, len(known), alpha, is_used))
