"""The `rng` of a one-seed-at-a-time model: NumPy's `Generator` over SFC64.

Compiled code gets the same generator with the same numbers, but one that LLVM can inline.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload_method

from abmfit.kernels.jit import inline
from abmfit.kernels.seeds import WORDS_PER_BLOCK, splitmix

_splitmix = inline(splitmix)
_STATE = types.CPointer(types.uint64)
_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_BIT_GENERATOR = types.NumPyRandomBitGeneratorType("bit_generator")
_COUNTER, _HAS_HALF, _HALF, _STATE_WORDS = 3, 4, 5, 6
u64 = np.uint64


class BlockSeed(np.random.bit_generator.ISpawnableSeedSequence):
    """The NumPy seed sequence for one block of one run."""

    def __init__(self, seed: int, block: int) -> None:
        places = np.arange(WORDS_PER_BLOCK * block, WORDS_PER_BLOCK * (block + 1), dtype=u64)
        self._words = splitmix(np.array([seed], u64), places)
        self._spawner: np.random.SeedSequence | None = None

    @property
    def small(self) -> int:
        """A seed for generators that take 31 bits."""
        return int(self._words[-1]) >> 33

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self))  # type: ignore[arg-type]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._words.view(dtype)[:n_words]

    def spawn(self, n_children: int) -> Any:
        self._spawner = self._spawner or np.random.SeedSequence(self._words.tolist())
        return self._spawner.spawn(n_children)


@inline
def _next_uint64(state: Any) -> Any:
    result = state[0] + state[1] + state[_COUNTER]
    state[_COUNTER] += u64(1)
    state[0] = state[1] ^ (state[1] >> u64(11))
    state[1] = state[2] + (state[2] << u64(3))
    state[2] = ((state[2] << u64(24)) | (state[2] >> u64(40))) + result
    return result


def _next_uint32(state: Any) -> Any:
    state[_HAS_HALF] ^= u64(1)
    if not state[_HAS_HALF]:
        return np.uint32(state[_HALF])
    word = _next_uint64(state)
    state[_HALF] = word >> u64(32)
    return np.uint32(word)


def _next_double(state: Any) -> Any:
    return np.int64(_next_uint64(state) >> u64(11)) * 2.0**-53


def _c_function(context: Any, module: Any, body: Callable[..., Any], returned: Any) -> Any:
    kind = ir.FunctionType(context.get_value_type(returned), [cgutils.voidptr_t])
    function = ir.Function(module, kind, module.get_unique_name(body.__name__))
    function.linkage = "internal"
    function.attributes.add("alwaysinline")
    builder = ir.IRBuilder(function.append_basic_block())
    state = builder.bitcast(function.args[0], context.get_value_type(_STATE))
    signature = returned(_STATE)
    compiled = context.compile_subroutine(builder, body, signature)
    _, result = context.call_internal_no_propagate(builder, compiled.fndesc, signature, [state])
    builder.ret(result)
    return function


@intrinsic
def new_generator(typing: Any) -> Any:
    """A generator whose state is on the caller's stack."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        bits = cgutils.create_struct_proxy(_BIT_GENERATOR)(context, builder)
        state = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), _STATE_WORDS))
        bits.state = builder.ptrtoint(state, cgutils.intp_t)
        for name, body, returned in (
            ("uint64", _next_uint64.py_func, types.uint64),
            ("uint32", _next_uint32, types.uint32),
            ("double", _next_double, types.float64),
        ):
            function = _c_function(context, builder.module, body, returned)
            setattr(bits, f"fnptr_next_{name}", builder.ptrtoint(function, cgutils.intp_t))
        generator = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return _GENERATOR(), emit


@intrinsic
def _state(typing: Any, generator: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        outer = cgutils.create_struct_proxy(_GENERATOR)(context, builder, values[0])
        bits = cgutils.create_struct_proxy(_BIT_GENERATOR)(context, builder, outer.bit_generator)
        return builder.inttoptr(bits.state, context.get_value_type(_STATE))

    return _STATE(generator), emit


@inline
def seed_generator(generator: Any, seed: int, block: int) -> None:
    state = _state(generator)
    for place in range(_COUNTER):
        state[place] = _splitmix(u64(seed), u64(WORDS_PER_BLOCK * block + place))
    state[_COUNTER], state[_HAS_HALF] = 1, 0
    for _ in range(12):  # as NumPy does when it seeds SFC64
        _next_uint64(state)


def _is_given(argument: Any) -> bool:
    return not isinstance(argument, types.NoneType | types.Omitted | None)


@overload_method(types.NumPyRandomGeneratorType, "choice", strict=False)
def _choice(rng: Any, a: Any, size: Any = None, p: Any = None) -> Any:
    """`Generator.choice`, which numba lacks. It draws with replacement, and gives NumPy's numbers."""
    if not isinstance(a, types.Integer):
        return lambda rng, a, size=None, p=None: np.asarray(a)[rng.choice(len(a), size, p)]
    if not _is_given(p):
        return lambda rng, a, size=None, p=None: rng.integers(0, a, size)

    def weighted(rng: Any, a: Any, size: Any = None, p: Any = None) -> Any:
        cumulative = np.cumsum(np.asarray(p))
        if len(cumulative) != a:
            raise ValueError("a and p must have the same size")
        return np.searchsorted(cumulative / cumulative[-1], rng.random(size), side="right")

    return weighted
