"""Replaces the calls of NumPy that numba lacks, or takes only in some forms."""

import ast
from typing import Any

import numpy as np

from abmfit.kernels.translate import arrays, draws
from abmfit.kernels.translate.streams import SIGNATURES, drawn
from abmfit.kernels.translate.unit import RNG, Pass, is_none, looked_up

_DTYPES = {float: np.float64, int: np.int64, bool: np.bool_}
_PLACE_OF_DTYPE: dict[Any, int] = {
    **dict.fromkeys((np.zeros, np.ones, np.empty, np.array, np.asarray), 1),
    **dict.fromkeys((np.zeros_like, np.ones_like, np.empty_like), 1),
    **dict.fromkeys((np.full, np.full_like), 2),
}
_SHAPED = (np.zeros, np.ones, np.empty, np.full)
_REDUCTIONS = {getattr(np, name): name for name in (*arrays.REDUCTIONS, "amin", "amax")}
_OF_A_LIST = (
    np.cumsum,
    np.diff,
    np.sort,
    np.argsort,
    np.abs,
    np.log,
    np.exp,
    np.sqrt,
    np.array,
    np.asarray,
)


def _as_a_tuple(shape: ast.expr) -> ast.expr:
    return ast.Tuple(shape.elts, ast.Load()) if isinstance(shape, ast.List) else shape


class Calls(Pass):
    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        if method := drawn(node):
            return self._draw(method, node)
        unit, function = self.unit, self.unit.value_of(node.func)
        owner = node.func.value if isinstance(node.func, ast.Attribute) else None
        method = getattr(node.func, "attr", "") if owner and unit.value_of(owner) is not np else ""
        self._mend_dtype(node, 0 if method == "astype" else looked_up(_PLACE_OF_DTYPE, function))
        if node.args and (method == "reshape" or any(function is it for it in _SHAPED)):
            node.args[0] = _as_a_tuple(node.args[0])
        for keyword in node.keywords:
            keyword.value = _as_a_tuple(keyword.value) if keyword.arg == "shape" else keyword.value
        if function is np.clip:
            return unit.call(arrays.clip, node, *unit.bound(node, "a, a_min, a_max").values())
        if name := looked_up(_REDUCTIONS, function):
            return self._reduction(name[-3:] if name in ("amin", "amax") else name, node)
        if owner and method in arrays.REDUCTIONS and not callable(function):
            node.args.insert(0, owner)
            return self._reduction(method, node)
        if node.args and any(function is it for it in _OF_A_LIST):
            node.args[0] = unit.call(arrays.as_array, node, node.args[0])
            if function is np.array:  # which copies, and in numba takes no array
                node.func = unit.constant(np.asarray)
                return unit.call(np.copy, node, node)
        return node

    def _mend_dtype(self, node: ast.Call, place: int | None) -> None:
        def mended(given: ast.expr) -> ast.expr:
            dtype = looked_up(_DTYPES, self.unit.value_of(given))
            return self.unit.constant(dtype) if dtype else given

        if place is not None and place < len(node.args):
            node.args[place] = mended(node.args[place])
        for keyword in node.keywords:
            keyword.value = mended(keyword.value) if keyword.arg == "dtype" else keyword.value

    def _reduction(self, name: str, node: ast.Call) -> ast.expr:
        unit = self.unit
        given = unit.bound(
            node, "a, axis=None, *, keepdims=False" + ", ddof=0" * (name in ("std", "var"))
        )
        if not isinstance(keeps := given["keepdims"], ast.Constant):
            raise unit.refusal("keepdims must be written as True or False", node)
        values, axis = unit.call(arrays.as_array, node, given["a"]), given["axis"]
        found = unit.call(
            arrays.reducer(name), node, values, axis, given.get("ddof", ast.Constant(0))
        )
        return (
            unit.call(np.expand_dims, node, found, axis)
            if keeps.value and not is_none(axis)
            else found
        )

    def _draw(self, method: str, node: ast.Call) -> ast.expr:
        unit = self.unit
        for keyword in node.keywords:
            keyword.value = _as_a_tuple(keyword.value) if keyword.arg == "size" else keyword.value
        if method in SIGNATURES and (SIGNATURES[method] or not node.keywords):
            *given, size = unit.bound(
                node, f"{SIGNATURES[method]}, size=None".lstrip(", ")
            ).values()
            lists = ast.Tuple([unit.call(arrays.as_array, node, it) for it in given], ast.Load())
            return unit.call(
                draws.elementwise(method, len(given)), node, RNG, lists, _as_a_tuple(size)
            )
        if method == "integers" and len(node.args) > 1 and is_none(node.args[1]):
            node.args[:2] = ast.Constant(0), node.args[0]
        if method in ("choice", "choices"):
            a, size, replace, p = unit.bound(node, "a, size=None, replace=True, p=None").values()
            a, p = (unit.call(arrays.as_array, node, it) for it in (a, p))
            return unit.call(
                draws.choice,
                node,
                RNG,
                a,
                _as_a_tuple(size),
                replace,
                p,
                ast.Constant(method == "choice"),
            )
        if method == "multinomial":
            n, p = unit.bound(node, "n, pvals").values()
            return unit.call(draws.multinomial, node, RNG, n, unit.call(arrays.as_array, node, p))
        if method == "shuffle" and len(node.args) == 1 and not node.keywords:
            return unit.call(draws.shuffle, node, RNG, node.args[0])
        if method == "permutation" and node.args:
            node.args[0] = unit.call(arrays.as_array, node, node.args[0])
        return node
