"""The array functions that translated code calls. Each exists only for numba, which picks by type."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import overload

from abmfit.kernels.jit.options import RETURNS_ARRAYS

REDUCTIONS = ("sum", "mean", "std", "var", "min", "max", "median", "argmin", "argmax", "any", "all")


def by_type(choose: Callable[..., Any]) -> Any:
    """`choose` is given the arguments' types, and returns the function to compile for them."""

    def function(*arguments: Any) -> Any:
        raise NotImplementedError("This exists only in compiled code.")

    function.__name__ = function.__qualname__ = choose.__name__
    overload(function, jit_options=RETURNS_ARRAYS, strict=False)(choose)
    return function


def is_nothing(kind: Any) -> bool:
    return isinstance(kind, types.NoneType)


@by_type
def as_array(values: Any) -> Any:
    """A list, a range or a tuple of numbers as an array, and anything else as it is."""

    def stacked(values: Any) -> Any:
        found = np.empty((len(values), len(values[0])), np.asarray(values[0]).dtype)
        for row in range(len(values)):
            found[row] = np.asarray(values[row])
        return found

    if isinstance(values, types.RangeType):
        return lambda values: np.arange(values.start, values.stop, values.step)
    if isinstance(values, types.List | types.UniTuple):
        if isinstance(values.dtype, types.Number | types.Boolean):
            return lambda values: np.array(values)
        if isinstance(values.dtype, types.List) or getattr(values.dtype, "ndim", 0) == 1:
            return stacked
    return lambda values: values


@by_type
def clip(a: Any, low: Any, high: Any) -> Any:
    if is_nothing(low):
        return lambda a, low, high: np.minimum(a, high)
    if is_nothing(high):
        return lambda a, low, high: np.maximum(a, low)
    return lambda a, low, high: np.minimum(np.maximum(a, low), high)


@cache
def reducer(name: str) -> Any:
    """One of `REDUCTIONS`, as a function of an array, an axis or None, and `ddof`."""
    plain, power = getattr(np, name), {"std": 0.5, "var": 1.0}.get(name)

    def spread(values: Any, ddof: int) -> Any:
        return plain(values) * np.divide(values.size, values.size - ddof) ** power

    whole = numba.njit(spread if power else lambda values, ddof: plain(values), **RETURNS_ARRAYS)

    def along(values: Any, axis: int, ddof: int) -> Any:
        if not -2 <= axis < 2:
            raise ValueError("the axis is out of bounds")
        if axis % 2:
            return np.array([whole(row, ddof) for row in values])
        return np.array([whole(column, ddof) for column in values.T])

    def choose(values: Any, axis: Any, ddof: Any) -> Any:
        if is_nothing(axis) or getattr(values, "ndim", 1) == 1:
            return lambda values, axis, ddof: whole(values, ddof)
        return along if values.ndim == 2 else lambda values, axis, ddof: plain(values, axis=axis)

    choose.__name__ = name
    return by_type(choose)
