"""NumPy's functions that make arrays and rearrange them."""

import math
from typing import Any

import numpy as np

from abmfit.kernels.vectorise.kinds import (
    is_stored,
    is_written,
    kind,
    kind_named,
    kind_of_items,
    ndim,
    shape,
    size,
    widest_kind,
    width_of_items,
)
from abmfit.kernels.vectorise.numbers import is_number, select
from abmfit.kernels.vectorise.operations import as_array, elementwise
from abmfit.kernels.vectorise.primitives import (
    as_kind,
    each_of,
    element,
    filled,
    first_of,
    fresh,
    joint_length,
    moved,
    moved_back,
    refuse,
    reshape,
    tabulated,
    unfilled,
    values_of,
)


def array(values: Any, dtype: Any = None, copy: Any = True) -> Any:
    return as_kind(fresh(values), dtype)


def asarray(values: Any, dtype: Any = None) -> Any:
    is_ready = is_stored(values) and (dtype is None or kind_named(dtype) is kind(values))
    return values if is_ready else array(values, dtype)


def copy(values: Any) -> Any:
    return fresh(values)


def fromiter(values: Any, dtype: Any, count: Any = -1) -> Any:
    return array(values, dtype)


def empty(shape: Any, dtype: Any = float) -> Any:
    """Zeros, so that no run can see what a neighbour has left."""
    return zeros(shape, dtype)


def zeros(shape: Any, dtype: Any = float) -> Any:
    return filled(shape, as_kind(0, dtype))


def ones(shape: Any, dtype: Any = float) -> Any:
    return filled(shape, as_kind(1, dtype))


def full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return filled(shape, as_kind(fill_value, dtype))


def full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    return full(shape(a), fill_value, kind(a) if dtype is None else dtype)


def zeros_like(a: Any, dtype: Any = None) -> Any:
    return full_like(a, 0, dtype)


def empty_like(a: Any, dtype: Any = None) -> Any:
    return full_like(a, 0, dtype)


def ones_like(a: Any, dtype: Any = None) -> Any:
    return full_like(a, 1, dtype)


def broadcast_to(values: Any, shape: Any) -> Any:
    return filled(shape, values)


def arange(start: Any, stop: Any = None, step: Any = 1, dtype: Any = None) -> Any:
    if stop is None:
        start, stop = 0, start
    if widest_kind(start, stop, step) is not float:
        return as_kind(as_array(range(start, stop, step)), dtype)
    return as_kind(start + as_array(range(math.ceil((stop - start) / step))) * (step + 0.0), dtype)


def linspace(start: Any, stop: Any, num: Any = 50, endpoint: Any = True, dtype: Any = None) -> Any:
    places, last = arange(num), num - 1 if endpoint else num
    return as_kind(
        np.where(
            (places == last) & (last > 0), stop, start + places * ((stop - start) / max(last, 1))
        ),
        dtype,
    )


def eye(n: Any, dtype: Any = float) -> Any:
    return as_kind(arange(n)[:, None] == arange(n), dtype)


def identity(n: Any, dtype: Any = float) -> Any:
    return eye(n, dtype)


def triu(a: Any, k: Any = 0) -> Any:
    return np.where(arange(a.shape[0])[:, None] + k <= arange(a.shape[1]), a, False)


def tril(a: Any, k: Any = 0) -> Any:
    return np.where(arange(a.shape[0])[:, None] + k >= arange(a.shape[1]), a, False)


def diag(a: Any) -> Any:
    if ndim(a) == 1:
        return np.where(eye(len(a), bool), a, False)
    return tabulated(min(a.shape), lambda i: a[i, i])


def fill_diagonal(a: Any, value: Any) -> None:
    places = arange(min(a.shape))
    a[places, places] = value


def meshgrid(x: Any, y: Any, indexing: str = "xy") -> Any:
    x, y = as_array(x), as_array(y)
    if indexing == "ij":
        return filled((len(x), len(y)), x[:, None]), filled((len(x), len(y)), y)
    return filled((len(y), len(x)), x), filled((len(y), len(x)), y[:, None])


def where(condition: Any, x: Any = None, y: Any = None) -> Any:
    return (
        np.nonzero(condition) if x is None else elementwise(select, as_kind(condition, bool), x, y)
    )


def clip(
    a: Any,
    a_min: Any = None,
    a_max: Any = None,
    out: Any = None,
    *,
    min: Any = None,
    max: Any = None,
) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    if out is not None:
        out[...] = clip(a, low, high)
        return out
    if high is None:
        return np.maximum(a, low)
    return np.minimum(a if low is None else np.maximum(a, low), high)


def isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)


def nan_to_num(x: Any, *, nan: Any = 0.0) -> Any:
    return where(np.isnan(x), nan, clip(x, -3.4e38, 3.4e38))


def ravel(a: Any) -> Any:
    return values_of(a) if ndim(a) == 1 else reshape(a, size(a))


def atleast_1d(a: Any) -> Any:
    return full(1, a) if is_number(a) else asarray(a)


def flip(a: Any, axis: Any = None) -> Any:
    if axis is None and ndim(a) > 1:
        return reshape(ravel(a)[::-1], a.shape)
    return moved_back(moved(as_array(a), axis or 0, 0)[::-1], axis or 0)


def roll(a: Any, shift: Any, axis: Any = None) -> Any:
    if axis is None:
        return roll(a, shift, 0) if ndim(a) == 1 else reshape(roll(ravel(a), shift, 0), a.shape)
    if not is_number(axis):
        return roll(
            roll(a, shift if is_number(shift) else shift[0], axis[0]),
            shift if is_number(shift) else shift[1],
            axis[1],
        )
    rows = moved(as_array(a), axis, 0)
    return moved_back(rows[arange(len(rows)) - shift % len(rows)], axis)


def repeat(a: Any, repeats: Any) -> Any:
    values = ravel(atleast_1d(a))
    if is_number(repeats):
        return values[arange(len(values) * repeats) // repeats]
    found, count = unfilled(np.sum(repeats), kind(values)), 0
    for place in range(len(values)):
        found[count : count + repeats[place]] = values[place]
        count += repeats[place]
    return found


def tile(a: Any, reps: Any) -> Any:
    values = atleast_1d(a)
    if ndim(values) > 1:
        refuse("in lanes, np.tile takes a flat array")
    if is_number(reps):
        return values[arange(len(values) * reps) % len(values)]
    return filled((reps[0], len(values) * reps[1]), tile(values, reps[1]))


def concatenate(arrays: Any, axis: Any = 0) -> Any:
    count, first = 0, moved(as_array(arrays[0]), axis, 0)
    for part in arrays:
        count += shape(part)[axis]
    found, count = unfilled((count, *first.shape[1:]), widest_kind(arrays)), 0
    for part in arrays:
        rows = moved(as_array(part), axis, 0)
        found[count : count + len(rows)] = rows
        count += len(rows)
    return moved_back(found, axis)


def append_(a: Any, values: Any, axis: Any = None) -> Any:
    return (
        concatenate((ravel(a), ravel(atleast_1d(values))))
        if axis is None
        else concatenate((a, values), axis)
    )


def delete(a: Any, places: Any, axis: Any = None) -> Any:
    rows = moved(as_array(a), axis or 0, 0) if axis is not None else ravel(as_array(a))
    kept = ones(len(rows), bool)
    kept[places] = False
    return moved_back(as_array(rows[kept]), axis or 0)


def stacked(rows: Any) -> Any:
    """A list of tuples, lists or arrays, as an array."""
    if not rows:
        return unfilled((0, width_of_items(rows)), kind_of_items(rows))
    found = unfilled((len(rows), len(rows[0])), kind_of_items(rows))
    for place in range(len(rows)):
        found[place] = rows[place]
    return found


def stack(arrays: Any, axis: Any = 0) -> Any:
    return fresh(moved_back(as_array(arrays), axis))


def column_stack(arrays: Any) -> Any:
    return concatenate(each_of(arrays, lambda it: it if ndim(it) > 1 else as_array(it)[:, None]), 1)


def vstack(arrays: Any) -> Any:
    return (
        concatenate(each_of(arrays, lambda it: it if ndim(it) > 1 else as_array(it)[None]))
        if is_written(arrays)
        else stack(arrays)
    )


def hstack(arrays: Any) -> Any:
    return concatenate(
        each_of(arrays, atleast_1d) if is_written(arrays) else arrays,
        1 if ndim(arrays[0]) > 1 else 0,
    )


def take(a: Any, indices: Any) -> Any:
    return ravel(a)[indices]


def unravel_index(indices: Any, shape: Any) -> Any:
    if len(shape) == 1:
        return (indices,)
    return *unravel_index(indices // shape[-1], shape[:-1]), indices % shape[-1]


def diff(a: Any, *, axis: Any = -1, prepend: Any = None) -> Any:
    rows = moved(as_array(a if prepend is None else concatenate((atleast_1d(prepend), a))), axis, 0)
    return moved_back(rows[1:] != rows[:-1] if kind(rows) is bool else rows[1:] - rows[:-1], axis)


def packed(chosen: Any, most: Any) -> Any:
    """`values[mask]`"""
    found, count = unfilled(most, kind(chosen)), 0
    for value in chosen:
        found[count] = value
        count += 1
    return first_of(found, count)


def unpack_into(target: Any, mask: Any, values: Any) -> None:
    """`target[mask] = values`"""
    if ndim(target) > 1:
        target[np.nonzero(mask)] = values
        return
    count = 0
    for place in range(joint_length(target, mask)):
        if element(mask, place):
            target[place] = values[count if len(values) > 1 else 0]
            count += 1
    if count != len(values) != 1:
        raise ValueError("the values do not match the mask in number")


def flatnonzero(a: Any) -> Any:
    return arange(size(a))[as_kind(as_array(ravel(a)), bool)]


def nonzero(a: Any) -> Any:
    places = flatnonzero(a)
    return unravel_index(places, shape(a))


def argwhere(a: Any) -> Any:
    return stack(nonzero(a), 1)
