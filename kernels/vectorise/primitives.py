"""The functions from which the library is built. They are called as the model is compiled."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from abmfit.kernels.vectorise import arrays, indexing, lists, memory, operations
from abmfit.kernels.vectorise.arrays import Chosen, Stored
from abmfit.kernels.vectorise.code import here, refusal
from abmfit.kernels.vectorise.indexing import whole
from abmfit.kernels.vectorise.joining import in_use
from abmfit.kernels.vectorise.kinds import (
    holds_numbers,
    kind_named,
    kind_of_items,
    ndim,
    width_of_items,
)
from abmfit.kernels.vectorise.lists import WRITE_OUT, List
from abmfit.kernels.vectorise.masks import fail_if, most
from abmfit.kernels.vectorise.numbers import (
    LANES,
    are_equal,
    cast,
    compare,
    is_known,
    is_number,
    kind_of,
    level_of,
)
from abmfit.kernels.vectorise.operations import as_array, elementwise
from abmfit.kernels.vectorise.values import Range


def refuse(cause: str) -> None:
    raise refusal(cause)


def values_of(value: Any) -> Any:
    """As an array, but a masked one is not packed, and a list's memory is not shared."""
    if isinstance(value, List):
        return as_kind(value, kind_of_items(value)) if holds_numbers(value) else as_array(value)
    return value if isinstance(value, Chosen) else as_array(value)


def array_of(value: Any) -> Any:
    return as_array(values_of(value))


def as_kind(value: Any, dtype: Any) -> Any:
    return (
        value
        if dtype is None
        else elementwise(functools.partial(cast, kind=kind_named(dtype)), value)
    )


def extents(given: Any) -> tuple[Any, ...]:
    items = (given,) if is_number(given) else operations.items_of(given)
    if items is None:
        raise refusal("a shape must be a number, or be written out")
    return tuple(whole(operations.present(it), "a size") for it in items)


def fresh(value: Any) -> Any:
    """The same values, in what will become an array of its own."""
    value = array_of(value)
    return (
        arrays.lazily(lambda it: it, [value], like=arrays.specimen(value))
        if isinstance(value, Stored)
        else value
    )


def filled(given: Any, value: Any) -> Any:
    own, value = extents(given), as_array(value)
    arrays.joint_shape(own, getattr(value, "shape", ()))
    return arrays.lazily(lambda it: it, [value], own) if own else value


def unfilled(given: Any, dtype: Any) -> Any:
    return arrays.allocated(extents(given), kind_named(dtype))


def tabulated(given: Any, function: Any) -> Any:
    """An array whose elements are `function` of their place."""
    own = extents(given)
    with here().unreachable():
        like = here().call(function, *(cast(0, int, 0) for _ in own))
    found = arrays.allocated(own, kind_of(like), level_of(like))
    arrays.for_each(own, lambda place: found.put(place, here().call(function, *place), is_new=True))
    return found


def drawn(function: Any, dtype: type, given_size: Any, *parameters: Any) -> Any:
    """One draw for each element. They are stored at once, since each must be made exactly once."""
    given = [*map(as_array, parameters)]
    own = arrays.joint_shape(
        *(getattr(it, "shape", ()) for it in given),
        () if given_size is None else extents(given_size),
    )
    draw = functools.partial(here().call, function)
    return (
        arrays.copied(arrays.lazily(draw, given, own, cast(0, dtype, LANES)))
        if own
        else draw(*given)
    )


def axes_of(array: Any, axis: Any) -> tuple[int, ...]:
    """Those that one axis, several or None stand for."""
    count = ndim(array)
    given = range(count) if axis is None else operations.items_of(axis) or (axis,)
    if not all(isinstance(it, int) and -count <= it < count for it in given):
        raise refusal("an axis must be written as a number, and the array must have it")
    return tuple(it % count for it in given)


def moved(array: Any, axis: Any, to: int) -> Any:
    """With these axes first (0) or last (-1)."""
    own = axes_of(array := array_of(array), axis)
    others = [it for it in range(len(array.shape)) if it not in own]
    return indexing.transposed(array, [*others, *own] if to else [*own, *others])


def moved_back(array: Any, axis: Any) -> Any:
    """The reverse of moving an axis to the front."""
    order = [*range(1, len(array.shape))]
    order.insert(axes_of(array, axis)[0], 0)
    return indexing.transposed(array, order)


def transpose(array: Any, *given: Any, axes: Any = None) -> Any:
    axes = given[0] if len(given) == 1 else given or axes
    order = axes_of(array, axes)[:: -1 if axes is None else 1]
    if sorted(order) != [*range(ndim(array))]:
        raise refusal("the axes do not match the array")
    return indexing.transposed(array_of(array), order)


def reshape(array: Any, *given: Any) -> Any:
    return indexing.reshaped(array_of(array), extents(given[0] if len(given) == 1 else given))


def squeeze(a: Any, axis: Any = None) -> Any:
    """Without an axis, it drops only those whose length is 1 whatever the settings."""
    own = getattr(a := array_of(a), "shape", ())
    axes = [it for it in axes_of(a, axis) if axis is not None or are_equal(own[it], 1)]
    for it in axes:
        fail_if(compare("ne", own[it], 1), ValueError, "only an axis of length 1 can be squeezed")
    return (
        indexing.read(a, [0 if it in axes else slice(None) for it in range(len(own))])
        if axes
        else a
    )


def expand_dims(a: Any, axis: Any) -> Any:
    given = operations.items_of(axis) or (axis,)
    if is_number(a):
        return filled((1,) * len(given), a)
    count = ndim(a) + len(given)
    new = [it % count for it in given]
    return indexing.read(array_of(a), [None if it in new else slice(None) for it in range(count)])


def element(array: Any, *place: Any) -> Any:
    """For a place that is known to be inside the array."""
    return array.at(place)


def new_set() -> Any:
    return lists.new_list(set)


def with_role(held: Any, role: type) -> Any:
    return replace(operations.changeable(held), role=role)


def append(held: Any, value: Any) -> None:
    lists.append(operations.changeable(held), operations.storable(value, held))
    if held.limit is not None:
        here().call("trim", replace(held, limit=None), held.limit)


def limited(held: Any, limit: Any) -> Any:
    return replace(held, limit=limit)


def columns(rows: Any) -> Any:
    """`zip(*rows)`"""
    if not isinstance(rows, List):
        return here().call(zip, *tuple_of(rows))
    if lists.item_of(rows.sites) and not width_of_items(rows):
        raise refusal("in lanes, zip(*rows) needs a list of tuples")
    return tuple(here().call("column", rows, it) for it in range(width_of_items(rows)))


def _rearranged(held: Any) -> Any:
    """A variable holds a row by its place, where another row might come to stand."""
    held = operations.changeable(held)
    if held.row is None and any(lists.is_row(it) and it.sites & held.sites for it in in_use()):
        raise refusal(
            "in lanes, a list cannot be rearranged while a variable holds its row. Copy that one"
        )
    return held


def put_item(held: Any, index: Any, value: Any) -> None:
    lists.put_item(_rearranged(held), index, operations.storable(value, held))


def drop_first(held: Any) -> None:
    lists.drop_first(operations.changeable(held))


def unpicked(array: Any, axes: tuple[int, ...]) -> Any:
    """The whole array and the mask, if this is what the mask picks along these axes."""
    found = getattr(array, "unpicked", None)
    return found[:2] if found and axes == found[2:] else None


def in_one_line(array: Any) -> Any:
    """Its elements, to be read. Its rows may differ in length between the lanes."""
    if not level_of(*getattr(array := as_array(array), "shape", ())[1:]):
        return here().call(np.ravel, array)
    places = as_array(Range(0, 1, math.prod(array.shape)))
    return indexing.read(array, here().call(np.unravel_index, places, array.shape))


def resize(held: Any, count: Any) -> None:
    lists.resize(_rearranged(held), count)


def product(given: Any) -> Any:
    return math.prod(extents(given))


def each_of(items: Any, function: Any) -> tuple[Any, ...]:
    return tuple(here().call(function, it) for it in tuple_of(items))


def tuple_of(items: Any = ()) -> tuple[Any, ...]:
    if not is_known(count := operations.length(items)):
        raise refusal(WRITE_OUT)
    return tuple(operations.item_at(items, place) for place in range(count))


def as_tuple(items: Any = ()) -> Any:
    return (
        tuple_of(items)
        if is_known(operations.length(items))
        else with_role(here().call(list, items), tuple)
    )


def first_of(array: Stored, count: Any) -> Stored:
    return replace(array, shape=(count,))


def line_at(array: Any, place: tuple[Any, ...]) -> Any:
    """`array[place]`, for a place that is known to be inside it."""
    axes = [indexing.Axis(it, axis) for axis, it in enumerate(array.shape)][len(place) :]
    return indexing.view(array, [*place, *[0] * len(axes)], axes)


def joint_length(*given: Any) -> Any:
    for other in given[1:]:
        fail_if(
            compare("ne", given[0].shape[0], other.shape[0]),
            ValueError,
            "the arrays' shapes do not match",
        )
    return given[0].shape[0]


def each_element(values: Any, function: Any) -> Any:
    if is_number(values):
        return here().call(function, values)
    return arrays.copied(
        arrays.lazily(functools.partial(here().call, function), [as_array(values)])
    )


def changeable_array(values: Any) -> Any:
    memory.check_not_copied(operations.changeable(values))
    return as_array(values)


def put_element(array: Stored, place: Any, value: Any) -> None:
    array.put((place,), value)


def least(place: Any) -> Any:
    """The smallest among the lanes that run."""
    top = most(place)
    return top - most(top - place)


def as_row(matrix: Any, indices: Any, data: Any) -> Any:
    ends = as_array((0, indices.shape[0]))
    return matrix._replace(indptr=ends, indices=indices, data=data, shape=(1, matrix.shape[1]))
