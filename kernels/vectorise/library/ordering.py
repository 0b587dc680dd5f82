"""Sorting and searching."""

from typing import Any

import numpy as np

from abmfit.kernels.vectorise.kinds import ndim
from abmfit.kernels.vectorise.masks import most
from abmfit.kernels.vectorise.numbers import select
from abmfit.kernels.vectorise.operations import as_array
from abmfit.kernels.vectorise.primitives import each_element, element, moved, put_element

_LONGEST_SCAN = 64


def _sort_network(count: Any, exchange: Any) -> None:
    """Batcher's merge exchange (Knuth, 5.2.2 M). All lanes compare the same places, whatever they hold."""
    longest, top = most(count), 1
    while 2 * top < longest:
        top *= 2
    p = top
    while p > 0:
        q, r, gap = top, 0, p
        while gap > 0:
            for start in range(r, longest - gap, 2 * p):
                for place in range(start, min(start + p, longest - gap)):
                    if place + gap < count:
                        exchange(place, place + gap)
            q, r, gap = q // 2, p, q - p
        p //= 2


def _is_before(a: Any, b: Any) -> Any:
    """What is not a number comes last."""
    return (a < b) | ((b != b) & (a == a))


def _exchange(values: Any, low: Any, high: Any, is_wrong: Any) -> None:
    a, b = element(values, low), element(values, high)
    put_element(values, low, select(is_wrong, b, a))
    put_element(values, high, select(is_wrong, a, b))


def swap(values: Any, place: Any, later: Any) -> None:
    values[place], values[later] = values[later], values[place]


def sort_in_place(values: Any, axis: Any = -1) -> None:
    if ndim(values) > 1:
        for line in moved(values, axis, -1):
            sort_in_place(line)
        return
    _sort_network(
        len(values),
        lambda i, j: _exchange(values, i, j, _is_before(element(values, j), element(values, i))),
    )


def sort(a: Any, axis: Any = -1, kind: Any = None) -> Any:
    found = np.array(np.ravel(a) if axis is None else a)
    sort_in_place(found, -1 if axis is None else axis)
    return found


def _exchange_stably(keys: Any, places: Any, i: Any, j: Any) -> None:
    a, b = element(keys, i), element(keys, j)
    is_wrong = _is_before(b, a) | (
        (not _is_before(a, b)) & (element(places, j) < element(places, i))
    )
    _exchange(keys, i, j, is_wrong)
    _exchange(places, i, j, is_wrong)


def argsort(a: Any, axis: Any = -1, kind: Any = None) -> Any:
    """Always stable."""
    keys = np.array(a)
    if ndim(keys) > 1:
        found = np.zeros(keys.shape, int)
        for line, own in zip(moved(keys, axis, -1), moved(found, axis, -1), strict=True):
            own[...] = argsort(line)
        return found
    places = np.arange(len(keys))
    _sort_network(len(keys), lambda i, j: _exchange_stably(keys, places, i, j))
    return places


def partition(a: Any, kth: Any, axis: Any = -1) -> Any:
    return sort(a, axis)


def argpartition(a: Any, kth: Any, axis: Any = -1) -> Any:
    return argsort(a, axis)


def _between(ordered: Any, share: Any) -> Any:
    if not 0 <= share <= 1:
        raise ValueError("a quantile must lie between 0 and 1")
    if len(ordered) == 0 or ordered[-1] != ordered[-1]:
        return np.nan
    place = share * (len(ordered) - 1)
    low = ordered[int(place)]
    return low + (ordered[min(int(place) + 1, len(ordered) - 1)] - low) * (place - int(place))


def quantile(a: Any, q: Any, axis: Any = None) -> Any:
    if axis is not None and ndim(a) > 1:
        return np.array([quantile(line, q) for line in moved(as_array(a), axis, -1)]).T
    ordered = sort(a, None)
    return each_element(q, lambda share: _between(ordered, share))


def percentile(a: Any, q: Any, axis: Any = None) -> Any:
    return quantile(a, np.divide(q, 100), axis)


def median(a: Any, axis: Any = None) -> Any:
    return quantile(a, 0.5, axis)


def _place_in(ordered: Any, value: Any, side: str) -> Any:
    low, count = 0, len(ordered)
    if most(count) <= _LONGEST_SCAN:  # loads in order are far cheaper than loads by lane
        return np.sum(ordered < value if side == "left" else ordered <= value)
    while count > 0:
        half = count // 2
        is_beyond = ordered[low + half] < value if side == "left" else ordered[low + half] <= value
        low, count = (
            select(is_beyond, low + half + 1, low),
            select(is_beyond, count - half - 1, half),
        )
    return low


def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    ordered = as_array(a)
    return each_element(v, lambda value: _place_in(ordered, value, side))


def digitize(x: Any, bins: Any, right: Any = False) -> Any:
    if bins[0] > bins[-1]:
        raise ValueError("in lanes, the bins must rise")
    return searchsorted(bins, x, "left" if right else "right")


def unique(a: Any, *, return_counts: Any = False) -> Any:
    ordered = sort(a, None)
    is_first = np.ones(len(ordered), bool)
    is_first[1:] = ordered[1:] != ordered[:-1]
    if not return_counts:
        return ordered[is_first]
    return ordered[is_first], np.diff(np.append(np.flatnonzero(is_first), len(ordered)))


def isin(values: Any, others: Any) -> Any:
    return each_element(values, lambda value: np.any(as_array(others) == value))
