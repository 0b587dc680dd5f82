"""The two ways in which a function is compiled.

Fast-math is never on: without it, every processor gives the same bits.
"""

from collections.abc import Callable
from typing import Any

import numba

from abmfit.kernels.jit.cache import DiskCache
from abmfit.kernels.jit.inlined import InlinedCompiler

NATIVE = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
INLINE = {**NATIVE, "forceinline": True, "_nrt": False, "pipeline_class": InlinedCompiler}
RETURNS_ARRAYS = {**INLINE, "_nrt": True}
"""Also for whatever calls such a function, or nothing would release the array."""


def inline(function: Callable[..., Any]) -> Any:
    """A helper that becomes part of its compiled caller. It cannot make or return arrays."""
    return numba.njit(function, **INLINE)


def entry(function: Callable[..., Any], sources: object = None, **options: Any) -> Any:
    """A function that is called from Python or by address, and is cached on disk.

    `sources` is whatever it is compiled from besides abmfit's own kernels.
    """
    dispatcher = numba.njit(function, **{**NATIVE, "nogil": True, "_nrt": True, **options})
    dispatcher._cache = DiskCache(function.__name__, sources)
    return dispatcher
