"""NumPy's sums, statistics and products."""

from typing import Any

import numpy as np

from abmfit.kernels.vectorise.kinds import extreme, is_sparse, is_tuple, kind, ndim, widest_kind
from abmfit.kernels.vectorise.numbers import is_number, select
from abmfit.kernels.vectorise.operations import as_array
from abmfit.kernels.vectorise.primitives import (
    as_kind,
    element,
    expand_dims,
    first_items,
    joint_length,
    line_at,
    moved,
    moved_back,
    tabulated,
)


def _along(function: Any, a: Any, axis: Any, keepdims: Any = False) -> Any:
    """`function` takes a flat array."""
    if keepdims:
        return (
            _along(function, a, axis)
            if axis is None
            else expand_dims(np.asarray(_along(function, a, axis)), axis)
            if ndim(a) > 1
            else _along(function, a, axis)
        )
    if is_number(a):
        return function(as_array((a,)))
    if axis is None or ndim(a) == 1:
        return function(np.ravel(a))
    lines = moved(as_array(a), axis, -1)
    return tabulated(lines.shape[:-1], lambda *place: function(line_at(lines, place)))


def _sum(values: Any) -> Any:
    total = 0.0 if kind(values) is float else 0
    for value in values:
        total += value
    return total


def _product(values: Any) -> Any:
    total = 1.0 if kind(values) is float else 1
    for value in values:
        total *= value
    return total


def _mean(values: Any) -> Any:
    return _sum(values + 0.0 if kind(values) is int else values) / len(values)


def _best(values: Any, function: Any, sign: int) -> Any:
    if len(values) == 0:
        raise ValueError("an empty array has no smallest or largest element")
    best = extreme(kind(values), -sign)
    for value in values:
        best = function(best, value)
    return best


def _place_of_best(values: Any, sign: int) -> Any:
    values = as_array(values)
    best, found = values[0], 0
    for place in range(1, len(values)):
        value = element(values, place)
        is_better = (value > best if sign > 0 else value < best) | (
            (value != value) & (best == best)
        )
        best, found = select(is_better, value, best), select(is_better, place, found)
    return found


def sum_(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: Any = False) -> Any:
    if axis is None and ndim(a) > 1:
        return _sum(np.ravel(_along(_sum, as_kind(a, dtype), -1)))
    return _along(_sum, as_kind(a, dtype), axis, keepdims)


def prod(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return _along(_product, a, axis, keepdims)


def count_nonzero(a: Any, axis: Any = None) -> Any:
    return sum_(as_kind(a, bool), axis)


def any_(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return sum_(as_kind(a, bool), axis, keepdims=keepdims) > 0


def all_(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return sum_(np.logical_not(a), axis, keepdims=keepdims) == 0


def mean(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return _along(_mean, a, axis, keepdims)


def var(a: Any, axis: Any = None, *, ddof: Any = 0, keepdims: Any = False) -> Any:
    return _along(
        lambda line: _sum(np.square(line - _mean(line))) / max(len(line) - ddof, 0),
        a,
        axis,
        keepdims,
    )


def std(a: Any, axis: Any = None, *, ddof: Any = 0, keepdims: Any = False) -> Any:
    return np.sqrt(var(a, axis, ddof=ddof, keepdims=keepdims))


def max_(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return _along(lambda line: _best(line, np.maximum, 1), a, axis, keepdims)


def min_(a: Any, axis: Any = None, *, keepdims: Any = False) -> Any:
    return _along(lambda line: _best(line, np.minimum, -1), a, axis, keepdims)


def ptp(a: Any, axis: Any = None) -> Any:
    return max_(a, axis) - min_(a, axis)


def argmax(a: Any, axis: Any = None) -> Any:
    return _along(lambda line: _place_of_best(line, 1), a, axis)


def argmin(a: Any, axis: Any = None) -> Any:
    return _along(lambda line: _place_of_best(line, -1), a, axis)


def _numbers_in(line: Any) -> Any:
    line = as_array(line)
    return line[line == line]


def nansum(a: Any, axis: Any = None) -> Any:
    return _along(lambda line: _sum(_numbers_in(line)), a, axis)


def nanmean(a: Any, axis: Any = None) -> Any:
    return _along(lambda line: _mean(_numbers_in(line)), a, axis)


def average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return mean(a, axis)
    if ndim(weights) < ndim(a):
        return _along(lambda line: average(line, None, weights), a, axis)
    return sum_(np.multiply(a, weights), axis) / sum_(weights, axis)


def allclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return all_(np.isclose(a, b, rtol, atol))


def array_equal(a: Any, b: Any) -> Any:
    return np.shape(a) == np.shape(b) and all_(np.equal(a, b))


def accumulate(function: Any, a: Any, axis: Any = 0) -> Any:
    rows = moved(as_array(a), axis, 0)
    found = np.array(rows, widest_kind(rows, 0))
    for place in range(1, len(found)):
        found[place] = function(found[place - 1], found[place])
    return moved_back(found, axis)


def cumsum(a: Any, axis: Any = None) -> Any:
    return accumulate(np.add, np.ravel(a)) if axis is None else accumulate(np.add, a, axis)


def cumprod(a: Any, axis: Any = None) -> Any:
    return (
        accumulate(np.multiply, np.ravel(a)) if axis is None else accumulate(np.multiply, a, axis)
    )


def at(function: Any, a: Any, indices: Any, b: Any) -> None:
    """`np.add.at` and its kin."""
    places = np.array(indices).T if is_tuple(indices) else np.array(indices)
    values = np.full((len(places), *a.shape[len(indices) if is_tuple(indices) else 1 :]), b)
    for turn in range(len(places)):
        place = first_items(places[turn], len(indices)) if is_tuple(indices) else places[turn]
        a[place] = function(a[place], values[turn])


def bincount(x: Any, weights: Any = None, minlength: Any = 0) -> Any:
    values = np.asarray(x)
    if len(values) and min_(values) < 0:
        raise ValueError("np.bincount takes no negative numbers")
    found = np.zeros(
        max(minlength, max_(values) + 1) if len(values) else minlength,
        int if weights is None else float,
    )
    at(np.add, found, values, 1 if weights is None else weights)
    return found


def outer(a: Any, b: Any, function: Any = np.multiply) -> Any:
    return function(as_array(np.ravel(a))[:, None], as_array(np.ravel(b)))


def _inner(a: Any, b: Any) -> Any:
    joint_length(a, b)
    return any_(a & b) if widest_kind(a, b) is bool else _sum(a * b)


def _row_times(matrix: Any, row: Any, x: Any) -> Any:
    part = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return _sum(matrix.data[part] * x[matrix.indices[part]])


def dot(a: Any, b: Any) -> Any:
    if is_sparse(a):
        x = np.asarray(b)
        if ndim(x) != 1 or len(x) != a.shape[1]:
            raise ValueError("a sparse matrix multiplies a vector of its own width")
        return tabulated(a.shape[0], lambda row: _row_times(a, row, x))
    if is_number(a) or is_number(b):
        return np.multiply(a, b)
    if ndim(a) == ndim(b) == 1:
        return _inner(as_array(a), as_array(b))
    a, b = np.asarray(a), np.asarray(b)
    if ndim(a) == 1:
        return dot(b.T, a)
    if ndim(b) == 1:
        return _along(lambda line: _inner(line, b), a, -1)
    return tabulated((len(a), b.shape[1]), lambda i, j: _inner(a[i], b[:, j]))


def trace(a: Any) -> Any:
    return _sum(np.diag(a))


def norm(x: Any, *, axis: Any = None, keepdims: Any = False) -> Any:
    return np.sqrt(sum_(np.square(x), axis, keepdims=keepdims))


def cov(m: Any, y: Any = None, *, ddof: Any = 1) -> Any:
    rows = np.array(m if y is None else (m, y), float)
    if ndim(rows) == 1:
        return var(rows, ddof=ddof)
    rows -= mean(rows, 1, keepdims=True)
    return rows @ rows.T / (rows.shape[1] - ddof)


def corrcoef(x: Any, y: Any = None) -> Any:
    table = cov(x, y)
    spread = np.sqrt(np.diag(table))
    return np.clip(table / spread[:, None] / spread, -1.0, 1.0)


def solve(a: Any, b: Any) -> Any:
    """Gauss-Jordan elimination with partial pivoting."""
    table = np.array(np.column_stack((a, b)), float)
    for column in range(len(table)):
        best = column + argmax(np.abs(table[column:, column]))
        if table[best, column] == 0:
            raise ValueError("the matrix is singular")
        pivot = table[best] / table[best, column]
        table[best] = table[column]
        table -= table[:, column, None] * pivot
        table[column] = pivot
    return table[:, -1] if ndim(b) == 1 else table[:, len(table) :]


def inv(a: Any) -> Any:
    return solve(a, np.eye(len(a)))


def cholesky(a: Any) -> Any:
    low = np.array(np.tril(as_array(a)), float)
    for column in range(len(low)):
        low[column:, column] -= low[column:, :column] @ low[column, :column]
        if not low[column, column] > 0:
            raise ValueError("the matrix is not positive definite")
        low[column:, column] /= np.sqrt(low[column, column])
    return low


def polyfit(x: Any, y: Any, deg: Any) -> Any:
    """Only a line, for which centring keeps single precision sound."""
    if deg != 1:
        raise ValueError("in lanes, np.polyfit fits only a line")
    gap = np.subtract(x, mean(x))
    slope = dot(gap, np.subtract(y, mean(y))) / dot(gap, gap)
    return np.array((slope, mean(y) - slope * mean(x)))
