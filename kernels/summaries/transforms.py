"""Transforms of each unit's series, in place. Each returns the lanes for which it is undefined."""

from typing import Any

import numpy as np
from numba.core import types

from abmfit.kernels import lanes
from abmfit.kernels.jit import entry, inline
from abmfit.kernels.lanes.vector import DOUBLE, MASK

SIGNATURE = MASK(types.Array(DOUBLE, 1, "C"), types.int64)


def log(rows: Any, units: int) -> Any:
    undefined = False
    for row in range(len(rows)):
        undefined |= rows[row] <= 0.0
        rows[row] = lanes.log(rows[row])
    return undefined


def difference(rows: Any, units: int) -> Any:
    for row in range(len(rows) - 1, -1, -1):
        rows[row] -= rows[row - units] if row >= units else np.nan
    return False


_log, _difference = inline(log), inline(difference)


def log_return(rows: Any, units: int) -> Any:
    undefined = _log(rows, units)
    _difference(rows, units)
    return undefined


def absolute(rows: Any, units: int) -> Any:
    for row in range(len(rows)):
        rows[row] = abs(rows[row])
    return False


TRANSFORMS = {
    "log": entry(log),
    "difference": entry(difference),
    "log_return": entry(log_return),
    "abs": entry(absolute),
}
