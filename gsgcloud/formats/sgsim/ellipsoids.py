"""Ranges and search radii, which may be zero along an axis that nothing uses."""

from typing import Any

import numpy as np

from gsgcloud.formats.records import Record
from gsgcloud.model.structure import rotation

_MODELS = {1: "spherical", 2: "exponential", 3: "gaussian", 5: "hole_effect"}
_DIRECTIONS = ("first", "second", "vertical")


def ellipsoid(
    key: str, record: Record, angles: list[float], spanned: list[bool], ndim: int
) -> dict[str, Any]:
    """The lengths under `key`, and the angles. Lags have a part along the `spanned` of x, y, z."""
    lengths = record.reals(3)
    if min(lengths) < 0 or max(lengths) == 0:
        raise record.unexpected("lengths above zero")
    is_used = [row[np.array(spanned)].any() for row in rotation(*angles)]
    for length, used, direction in zip(lengths, is_used, _DIRECTIONS, strict=True):
        if used and not length:
            raise record.error(
                f"the {direction} length is zero, but cells or data lie apart along it; "
                "if they are to be independent, give a length below one cell"
            )
    lengths = [length or max(lengths) for length in lengths]
    azimuth, dip, rake = angles
    if dip == rake == 0:
        return {key: lengths[:ndim], "azimuth": azimuth}
    return {key: lengths, "azimuth": azimuth, "dip": dip, "rake": rake}


def covariance(
    first: Record, structures: list[tuple[Record, Record]], spanned: list[bool], ndim: int
) -> list[dict[str, Any]]:
    nugget, parts = first.reals(2)[1], []
    for kind, ranges in structures:
        code, variance, *angles = kind.reals(5)
        if variance < 0 or nugget < 0:
            raise (kind if variance < 0 else first).unexpected("a variance of zero or more")
        if variance == 0:
            continue
        if code == 4:
            raise kind.error("sgsim allows no power model; a spec does, as model: power")
        model = _MODELS[kind.choice(code, _MODELS)]
        if any(ranges.reals(3)):
            shape = ellipsoid("range", ranges, angles, spanned, ndim)
            parts.append({"model": model, "variance": variance, **shape})
        else:
            nugget += variance
    return [{"model": "nugget", "variance": nugget}, *parts] if nugget or not parts else parts
