"""Statistics of a distribution's inequality and tail."""

from typing import Any

import numpy as np

from abmfit.kernels.jit import inline
from abmfit.kernels.lanes import double
from abmfit.kernels.lanes.arrays import numbers, with_lane
from abmfit.kernels.lanes.vector import WIDTH


@inline
def _sink(heap: Any, at: int, size: int) -> None:
    """A step of heapsort. numba's own sort needs reference counts, which this code goes without."""
    value = heap[at]
    while 2 * at + 1 < size:
        left = 2 * at + 1
        child = left + 1 if left + 1 < size and heap[left + 1] > heap[left] else left
        if heap[child] <= value:
            break
        heap[at], at = heap[child], child
    heap[at] = value


@inline
def _in_order(series: Any, lane: int, room: Any) -> int:
    """Sorts a lane's values into the front of `room`, and counts them."""
    values, count = numbers(series), 0
    for place in range(len(series)):
        room[count] = values[place, lane]
        count += room[count] == room[count]
    for top in range(count // 2 - 1, -1, -1):
        _sink(room, top, count)
    for end in range(count - 1, 0, -1):
        room[0], room[end] = room[end], room[0]
        _sink(room, 0, end)
    return count


def gini(series: Any, _: float, __: int) -> Any:
    result, room = double(np.nan), np.empty(len(series))
    for lane in range(WIDTH):
        values, total, by_rank = room[: _in_order(series, lane, room)], 0.0, 0.0
        for rank in range(len(values)):
            total += values[rank]
            by_rank += (2 * rank + 1 - len(values)) * values[rank]
        if len(values) > 1 and total > 0:
            result = with_lane(result, lane, by_rank / (len(values) * total))
    return result


def top_share(series: Any, share: float, __: int) -> Any:
    """The unit on the edge of the top counts in part."""
    result, room = double(np.nan), np.empty(len(series))
    for lane in range(WIDTH):
        values, total, top = room[: _in_order(series, lane, room)], 0.0, 0.0
        for rank in range(len(values)):
            total += values[-1 - rank]
            top += values[-1 - rank] * min(max(share * len(values) - rank, 0.0), 1.0)
        if len(values) > 1 and total > 0:
            result = with_lane(result, lane, top / total)
    return result


def hill(series: Any, share: float, __: int) -> Any:
    result, room = double(np.nan), np.empty(len(series))
    for lane in range(WIDTH):
        values, excess = room[: _in_order(series, lane, room)], 0.0
        count = int(share * len(values) + 1e-9)
        if 0 < count < len(values) and values[-1 - count] > 0:
            for rank in range(count):
                excess += np.log(values[-1 - rank] / values[-1 - count])
        if excess > 0:
            result = with_lane(result, lane, count / excess)
    return result
