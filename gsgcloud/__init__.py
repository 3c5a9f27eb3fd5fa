"""Ensembles of Gaussian and sub-Gaussian random fields.

The names in ``__all__`` are the public interface; every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gsgcloud.errors import GsgcloudError, GsgcloudWarning, InputError, RunError

if TYPE_CHECKING:
    from gsgcloud import stats
    from gsgcloud.api import (
        Spec,
        expansion,
        generate,
        open_ensemble,
        open_expansion,
        open_statistics,
        simulate,
    )

__all__ = [
    "GsgcloudError",
    "GsgcloudWarning",
    "InputError",
    "RunError",
    "Spec",
    "expansion",
    "generate",
    "open_ensemble",
    "open_expansion",
    "open_statistics",
    "simulate",
    "stats",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `gsgcloud --help` does not wait for numba, Dask and xarray.
    if name == "stats":
        return import_module("gsgcloud.stats")
    if name == "__version__":
        return import_module("importlib.metadata").version("gsgcloud")
    if name in __all__:
        return getattr(import_module("gsgcloud.api"), name)
    raise AttributeError(f"module 'gsgcloud' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
