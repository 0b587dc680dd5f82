"""The built-in models."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from abmfit.kernels.models.builtin import BuiltIn

NAMES = (
    "ar1",
    "bass",
    "brock_hommes",
    "el_farol",
    "reinforcement",
    "schelling",
    "weibull",
    "zero_intelligence",
    "zip_market",
)
"""Each is a function of that name, in a file of that name."""


def built_in(name: str) -> "BuiltIn":
    model: BuiltIn = getattr(importlib.import_module(f"{__name__}.{name}"), name)
    return model
