"""Each analysis ties a study to the methods of `abmfit.sweeps`, and words its answer."""

import importlib

from abmfit.analyses.analysis import Analysis


def analysis_named(name: str) -> type[Analysis]:
    """`fit` is the class `Fit` in `fit.py`, and so on."""
    found: type[Analysis] = getattr(importlib.import_module(f"{__name__}.{name}"), name.title())
    return found
