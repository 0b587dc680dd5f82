"""Imports the rest of abmfit for a command that is a process of its own, as quickly as can be."""

import gc
import importlib
import sys
from typing import Any


class _NoPandas:
    def find_spec(self, name: str, *_: Any) -> None:
        if name == "pandas":
            raise ImportError(name)


def load_quickly() -> None:
    if "abmfit.api" in sys.modules:
        return
    gc.disable()  # imports make many objects and no garbage
    import pyarrow

    # Arrow imports pandas to see whether its first array is a Series, which takes as long as a small
    # fit. Told that there is none, it looks again only when a data frame is really asked for.
    hidden = _NoPandas()
    sys.meta_path.insert(0, hidden)
    try:
        pyarrow.array([0])
    finally:
        sys.meta_path.remove(hidden)
    importlib.import_module("abmfit.api")
    gc.freeze()
    gc.enable()
