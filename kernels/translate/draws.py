"""The draws that numba's `Generator` lacks. Each takes from the stream what NumPy's would."""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba.core import types

from abmfit.kernels.jit.options import RETURNS_ARRAYS
from abmfit.kernels.translate.arrays import by_type, is_nothing

_compiled = numba.njit(**RETURNS_ARRAYS)
_LARGE_POPULATION, _SMALL_SHARE = 10_000, 50
"""Where NumPy changes its method of sampling without replacement."""
_TOLERANCE = 1.5e-8
_COUNTS = ("binomial", "poisson", "geometric", "negative_binomial")


@cache
def elementwise(method: str, count: int) -> Any:
    """A draw whose `count` parameters may be arrays, as a function of rng, their tuple and the size."""
    names = [f"given[{place}]" for place in range(count)]
    if method == "binomial":
        names[0] = "int(given[0])"
    one, each = ", ".join(names), ", ".join(it.replace("]", "].flat[place]") for it in names)
    wide = "".join(f"np.broadcast_to(given[{place}], shape).ravel(), " for place in range(count))
    shapes = ", ".join(f"np.shape(given[{place}])" for place in range(count))

    def choose(rng: Any, given: Any, size: Any) -> Any:
        if not any(isinstance(it, types.Array) for it in given):
            body = f"return rng.{method}({one}{', ' * bool(count)}size=size)"
        else:
            body = f"""
    shape = {f"np.broadcast_shapes({shapes})" if is_nothing(size) else "size"}
    wide, found = ({wide}), np.empty(shape, np.{"int64" if method in _COUNTS else "float64"})
    for place in range(found.size):
        found.flat[place] = rng.{method}({each.replace("given", "wide")})
    return found"""
        exec(f"def draw(rng, given, size): {body}", scope := {"np": np, "__name__": __name__})
        return scope["draw"]

    choose.__name__ = method
    return by_type(choose)


@_compiled
def _mix(rng: Any, places: Any, first: int) -> None:
    for place in range(len(places) - 1, first - 1, -1):
        other = rng.integers(0, place + 1)
        places[place], places[other] = places[other], places[place]


@_compiled
def _distinct(rng: Any, population: int, size: int) -> Any:
    if population > _LARGE_POPULATION and size > population // _SMALL_SHARE:
        places = np.arange(population)
        _mix(rng, places, max(population - size, 1))
        return places[population - size :]
    # Floyd's method. Looking through a few is cheaper than marking the population.
    found, taken = np.empty(size, np.int64), np.zeros(population if size > 16 else 0, np.bool_)
    for place in range(size):
        last = population - size + place
        drawn = rng.integers(0, last + 1)
        is_taken = len(taken) > 0 and taken[drawn]
        for earlier in range(0 if len(taken) else place):
            is_taken |= found[earlier] == drawn
        found[place] = last if is_taken else drawn
        if len(taken):
            taken[found[place]] = True
    _mix(rng, found, 1)
    return found


@_compiled
def _weighted(rng: Any, weights: Any, size: int, replace: bool) -> Any:
    """Without replacement, a round's repeats are dropped and drawn again from those that are left."""
    found, left, count = np.empty(size, np.int64), np.empty(len(weights)), 0
    for place in range(len(weights)):
        left[place] = weights[place]
    cumulative = np.empty(len(left))
    while count < size:
        total = 0.0
        for place in range(len(left)):
            total += left[place]
            cumulative[place] = total
        if not 0 < total < np.inf:
            raise ValueError("too few of the probabilities are above zero")
        for _ in range(size - count):
            drawn, low, high = rng.random(), 0, len(left) - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (
                    (middle + 1, high) if cumulative[middle] / total <= drawn else (low, middle)
                )
            if left[low] > 0:
                found[count], count = low, count + 1
                left[low] *= replace
    return found


@_compiled
def _total(chances: Any) -> float:
    total = 0.0
    for chance in chances:
        if not chance >= 0:
            raise ValueError("a probability is negative or not a number")
        total += chance
    return total


@_compiled
def _places(rng: Any, population: int, size: int, replace: bool, p: Any, sums_to_one: bool) -> Any:
    if size > (population if not replace or population < 1 else size):
        raise ValueError("cannot take a larger sample than the population")
    if p is not None:
        total = _total(p)
        if len(p) != population or (sums_to_one and abs(total - 1) > _TOLERANCE):
            raise ValueError("there must be a probability for each choice, and they must sum to 1")
        return _weighted(rng, p, size, replace)
    if not replace:
        return _distinct(rng, population, size)
    found = np.empty(size, np.int64)
    for place in range(size):
        found[place] = rng.integers(0, population)
    return found


@by_type
def _population(a: Any) -> Any:
    return (lambda a: a) if isinstance(a, types.Integer) else (lambda a: len(a))


@by_type
def _picked(a: Any, places: Any) -> Any:
    return (
        (lambda a, places: places)
        if isinstance(a, types.Integer)
        else (lambda a, places: a[places])
    )


@by_type
def choice(rng: Any, a: Any, size: Any, replace: Any, p: Any, sums_to_one: Any) -> Any:
    def one(rng: Any, a: Any, size: Any, replace: Any, p: Any, sums_to_one: Any) -> Any:
        if p is None:
            return _picked(a, rng.integers(0, _population(a)))
        return _picked(a, _places(rng, _population(a), 1, replace, p, sums_to_one)[0])

    def several(rng: Any, a: Any, size: Any, replace: Any, p: Any, sums_to_one: Any) -> Any:
        return _picked(a, _places(rng, _population(a), size, replace, p, sums_to_one))

    def table(rng: Any, a: Any, size: Any, replace: Any, p: Any, sums_to_one: Any) -> Any:
        places = _places(rng, _population(a), np.array(size).prod(), replace, p, sums_to_one)
        return np.ascontiguousarray(_picked(a, places)).reshape(size)

    return one if is_nothing(size) else several if isinstance(size, types.Integer) else table


@_compiled
def multinomial(rng: Any, n: int, pvals: Any) -> Any:
    if n < 0 or _total(pvals) - pvals[-1] > 1 + 1e-12:
        raise ValueError("n is negative, or the probabilities sum to more than 1")
    found, left, chance_left = np.zeros(len(pvals), np.int64), int(n), 1.0
    for place in range(len(pvals) - 1):
        if left > 0:
            found[place] = rng.binomial(left, min(pvals[place] / chance_left, 1.0))
            left, chance_left = left - found[place], chance_left - pvals[place]
    found[-1] = left
    return found


@by_type
def shuffle(rng: Any, values: Any) -> Any:
    def of_a_list(rng: Any, values: Any) -> None:
        before = values.copy()
        for place, source in enumerate(rng.permutation(len(values))):
            values[place] = before[source]

    return of_a_list if isinstance(values, types.List) else lambda rng, values: rng.shuffle(values)
