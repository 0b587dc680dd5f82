"""How abmfit uses numba: its compile options, a safe disk cache, and calls by address."""

from abmfit.kernels.jit import internals  # noqa: F401 (it checks numba's version first)
from abmfit.kernels.jit.options import entry, inline
from abmfit.kernels.jit.pointers import address, caller

__all__ = ["address", "caller", "entry", "inline"]
