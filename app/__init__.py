"""Sweep and calibrate agent-based models."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abmfit.api import fit, load, simulate
    from abmfit.kernels.errors import InputError, RunError

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "fit", "load", "simulate"]

_HOMES = {"InputError": "abmfit.kernels.errors", "RunError": "abmfit.kernels.errors"}


def __getattr__(name: str) -> Any:
    """Names are imported on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'abmfit' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "abmfit.api")), name)


def __dir__() -> list[str]:
    return __all__
