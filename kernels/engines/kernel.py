"""The contract between the batch loop and a kernel, which simulates one block of up to 16 runs.

    kernel(seeds, live, values, inputs, block, burn_in, memory, lengths, status) -> rows needed

A kernel writes output `k` to `memory[k]`, period by period and unit by unit. It puts each lane's
periods in `lengths[k]`, and the number of units after them. If it needs more rows than `memory`
has, the loop makes room and calls it again.
"""

from typing import Any

import numba
import numpy as np
from numba.core import errors, types
from numba.extending import overload

from abmfit.kernels.jit import inline
from abmfit.kernels.jit.options import INLINE, RETURNS_ARRAYS
from abmfit.kernels.lanes import any_lane
from abmfit.kernels.lanes.arrays import flat, lane_of, numbers
from abmfit.kernels.lanes.operators import mask
from abmfit.kernels.lanes.vector import DOUBLE, LONG, SCALARS, WIDTH, Lanes
from abmfit.kernels.layout import Block

SIGNATURE = types.int64(
    LONG,
    types.int64,
    types.Array(DOUBLE, 1, "C"),
    types.Array(types.float64, 2, "C"),
    types.NamedUniTuple(types.int64, len(Block._fields), Block),
    types.int64,
    types.Array(DOUBLE, 2, "C"),
    types.Array(types.int64, 2, "C"),
    types.Array(types.uint8, 1, "C"),
)
UNITS = WIDTH
"""The column of `lengths` that holds the number of units."""

OK, NOT_FINITE, UNDEFINED_TRANSFORM, INTERRUPTED = range(4)
"""A run's status. An interrupted run shared a vector with one that raised, or raised itself."""
RUNNING = 128
"""Added to the status while the model runs, so that another thread can tell which run is slow."""


def _shape(output: Any) -> Any:
    """The (periods, units) of a model's output. Compiled code only."""


def _rows(output: Any) -> Any:
    """A model's output as a flat sequence of rows. Compiled code only."""


def _is_number(output: Any) -> bool:
    return isinstance(output, (Lanes, *SCALARS))


@overload(_shape, jit_options=INLINE, strict=False)
def _shape_for(output: Any) -> Any:
    if _is_number(output):
        return lambda output: (1, 1)
    if isinstance(output, types.Array | types.List) and _is_number(output.dtype):
        axes = getattr(output, "ndim", 1)
        if axes in (1, 2):
            return (lambda output: (len(output), 1)) if axes == 1 else (lambda output: output.shape)
    raise errors.TypingError(
        f"the model returns {output}. Return a number, an array over time, or a dict of those"
    )


@overload(_rows, jit_options=RETURNS_ARRAYS, strict=False)
def _rows_for(output: Any) -> Any:
    if _is_number(output):
        return lambda output: (output,)
    if getattr(output, "ndim", 1) == 1:
        return lambda output: output
    return (lambda output: flat(output)) if output.layout == "C" else (lambda output: output.flat)


@inline
def _kept(output: Any, burn_in: int) -> tuple[int, int, int]:
    """The rows to skip, and the periods and units that remain. A single number has no burn-in."""
    periods, units = _shape(output)
    dropped = min(burn_in, periods) if periods > 1 else 0
    return dropped * units, periods - dropped, units


@numba.njit(**RETURNS_ARRAYS)
def store_lanes(output: Any, burn_in: int, line: Any, lengths: Any, status: Any) -> int:
    """Copy a lane model's output to `line` if it fits, and return the rows that it needs."""
    skipped, periods, units = _kept(output, burn_in)
    if periods * units <= len(line):
        rows, broken = _rows(output), mask(False)
        for row in range(periods * units):
            value = rows[np.uint64(skipped + row)]
            line[row] = value
            broken |= ~(abs(value) < np.inf)
        for lane in range(WIDTH):
            lengths[lane] = periods
        lengths[UNITS] = units
        if any_lane(broken):
            for lane in range(len(status)):
                if lane_of(broken, lane):
                    status[lane] = NOT_FINITE
    return periods * units


@numba.njit(**RETURNS_ARRAYS)
def store_one(output: Any, lane: int, burn_in: int, line: Any, lengths: Any, status: Any) -> int:
    """Copy one run's output to its lane of `line` if it fits, and return the rows that it needs."""
    skipped, periods, units = _kept(output, burn_in)
    if lane and units != lengths[UNITS]:
        raise ValueError("runs with different numbers of units cannot share a vector")
    if periods * units <= len(line):
        rows, plain, broken = _rows(output), numbers(line), False
        for row in range(periods * units):
            plain[row, lane] = rows[skipped + row]
            broken |= not abs(plain[row, lane]) < np.inf
        if broken:
            status[lane] = NOT_FINITE
    lengths[lane], lengths[UNITS] = periods, units
    return periods * units
