"""numba's compiler, with the options that every kernel here needs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """No fastmath: a value's bits must not depend on where in a loop it falls."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # nowhere to write the cache, as in a read-only container
        return cast(Function, numba.njit(function, **options))


def inlined(function: Function) -> Function:
    """For helpers of compiled functions, whose vectors must stay in registers."""
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True))
