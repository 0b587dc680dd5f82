"""Sixteen runs at once: a number that holds one value a seed, and what can be done with it.

These names work only inside compiled code. docs/fast-models.md is their manual.
"""

from abmfit.kernels.lanes.arrays import empty, full, swap, zeros
from abmfit.kernels.lanes.elementary import exp, log
from abmfit.kernels.lanes.operators import (
    any_lane,
    double,
    floor,
    integer,
    maximum,
    minimum,
    single,
    sqrt,
    where,
)

__all__ = [
    "any_lane",
    "double",
    "empty",
    "exp",
    "floor",
    "full",
    "integer",
    "log",
    "maximum",
    "minimum",
    "single",
    "sqrt",
    "swap",
    "where",
    "zeros",
]
