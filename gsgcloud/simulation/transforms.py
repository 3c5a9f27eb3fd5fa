"""Takes the zero-mean Gaussian field to the final one, cell by cell."""

import numpy as np
from numpy.typing import NDArray

from gsgcloud.errors import InputError, RunError, warn
from gsgcloud.model.spec import EnsembleSpec
from gsgcloud.model.transforms import Lognormal, SubGaussian
from gsgcloud.simulation.box import Box, Field32, tile_shape
from gsgcloud.simulation.noise import Noise

Values = NDArray[np.floating]

_TILE_CELLS = 2**16


def check_representable(spec: EnsembleSpec, variance: float) -> None:
    """Refuse, or warn of, a field that the output's dtype cannot hold."""
    limits, std = np.finfo(spec.output.dtype), variance**0.5
    remedy = "set output.dtype to float64, or " if spec.output.dtype == "float32" else ""
    last = spec.transform[-1] if spec.transform else None
    if isinstance(last, Lognormal):
        offset, slope = last.exponent(spec.mean, variance)
        extreme = abs(offset) + 6 * slope * std
        if extreme > -np.log(limits.tiny):
            raise InputError(
                f"transform: lognormal would reach exp(±{extreme:.3g}), beyond {limits.dtype}; "
                f"{remedy}check that mean and variance are those of the logarithm"
            )
    elif abs(spec.mean) * float(limits.eps) > 1e-2 * std:
        warn(f"{limits.dtype} rounds away the variation about this mean; {remedy}subtract the mean")


def shifted(deviation: Field32, spec: EnsembleSpec) -> Values:
    """The Gaussian field with its mean, as a new array."""
    return np.add(deviation, spec.mean, dtype=spec.output.dtype)


def transformed(deviation: Field32, spec: EnsembleSpec, noise: Noise, block: Box) -> Values:
    """The final field, which takes over the memory of `deviation` where it can."""
    field: Values = deviation.astype(spec.output.dtype, copy=False)
    if spec.transform or spec.mean:
        for tile in block.tiles(tile_shape(block.shape, (0, 0, 0, 1), _TILE_CELLS)):
            _transform_in_place(field[tile.slices_in(block)], spec, noise, tile)
    return field


def _transform_in_place(values: Values, spec: EnsembleSpec, noise: Noise, tile: Box) -> None:
    for step in spec.transform:
        if isinstance(step, SubGaussian):
            subordinator = noise.draw(tile)
            subordinator *= step.log_std
            values *= np.exp(subordinator, out=subordinator)
        else:
            offset, slope = step.exponent(spec.mean, spec.sill)
            try:
                with np.errstate(over="raise"):
                    values[...] = np.exp(values * slope + offset)
            except FloatingPointError:
                raise RunError(
                    f"transform: a lognormal value overflows {values.dtype}; "
                    "use output.dtype float64, a smaller variance or a larger alpha"
                ) from None
            return
    if spec.mean:
        values += spec.mean
