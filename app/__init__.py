"""Sweep and calibrate agent-based models."""

import importlib
from typing import TYPE_CHECKING, Any

from abmfit.version import __version__ as __version__

if TYPE_CHECKING:
    from abmfit import lanes
    from abmfit.api import (
        diagnose,
        fit,
        load,
        posterior,
        race,
        sensitivity,
        simulate,
        sweep,
        validate,
        whatif,
    )
    from abmfit.kernels.engines.compiled import compiled, in_lanes
    from abmfit.kernels.errors import InputError, RunError

__all__ = [
    "InputError",
    "RunError",
    "compiled",
    "diagnose",
    "fit",
    "in_lanes",
    "lanes",
    "load",
    "posterior",
    "race",
    "sensitivity",
    "simulate",
    "sweep",
    "validate",
    "whatif",
]

_HOMES = {
    "InputError": "abmfit.kernels.errors",
    "RunError": "abmfit.kernels.errors",
    "compiled": "abmfit.kernels.engines.compiled",
    "in_lanes": "abmfit.kernels.engines.compiled",
}


def __getattr__(name: str) -> Any:
    """Names are imported on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'abmfit' has no attribute {name!r}")
    if name == "lanes":
        return importlib.import_module("abmfit.lanes")
    return getattr(importlib.import_module(_HOMES.get(name, "abmfit.api")), name)


def __dir__() -> list[str]:
    return __all__
