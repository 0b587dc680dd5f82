"""Compares a line of code in lanes with Python: its values, NaN included, their types and their shapes.

It goes past numba and LLVM's optimiser, so a line costs a tenth of a second.
"""

import copy
import ctypes
from types import SimpleNamespace
from unittest.mock import Mock

import llvmlite.binding as llvm
import numpy as np
from lane_reference import OneLane
from llvmlite import ir
from numba.core import callconv, cgutils
from numba.core.registry import cpu_target
from plain_streams import M32, splitmix64

from abmfit.kernels.lanes.vector import WIDTH
from abmfit.kernels.seeds import run_seeds
from abmfit.kernels.vectorise import masks, numbers, operations
from abmfit.kernels.vectorise.arrays import Array, Chosen
from abmfit.kernels.vectorise.code import here
from abmfit.kernels.vectorise.compiler import Compiler
from abmfit.kernels.vectorise.values import Maybe

TAGS = "bool", "int", "float", "extent", "length"
_seen = [[] for _ in range(WIDTH)]


@ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_double))
def _receive(tag, lanes, values):
    for lane in range(WIDTH):
        if lanes >> lane & 1:
            _seen[lane].append((TAGS[tag], values[lane]))


llvm.add_symbol("receive", ctypes.cast(_receive, ctypes.c_void_p).value)


def _send(tag, number):
    code, builder, word = here(), here().builder, cgutils.int32_t
    wide = numbers.raw(number, float, numbers.PRECISE)
    builder.store(wide, place := code.once("sent", lambda: code.variable(wide.type)))
    lanes = builder.zext(builder.bitcast(masks.active(), masks.BITS), word)
    code.external("receive", ir.VoidType(), word(TAGS.index(tag)), lanes, place)


def _send_all(value):
    if isinstance(value, Maybe):
        masks.when(value.is_there, lambda: _send_all(value.value))
    elif numbers.is_number(value):
        _send(numbers.kind_of(value).__name__, value)
    elif isinstance(value, Array | Chosen):
        array = operations.as_array(value)
        for extent in array.shape:
            _send("extent", extent)
        masks.for_each(array.shape, lambda place: _send_all(array.at(place)))
    elif value is not None:
        _send("length", count := operations.length(value))
        if (items := operations.items_of(value)) is None:
            masks.for_each((count,), lambda place: _send_all(operations.item_at(value, *place)))
        for item in items or ():
            _send_all(item)


def _tagged(value):
    if isinstance(value, np.ndarray | np.generic):
        head, items = [("extent", it) for it in value.shape], value.ravel().tolist()
    elif isinstance(value, int | float | None):
        return [] if value is None else [(type(value).__name__, value)]
    else:
        head, items = [("length", len(value))], sorted(value) if isinstance(value, set) else value
    return head + [it for item in items for it in _tagged(item)]


def compiled(model, precision):
    """A function of sixteen replications, which gives their tagged numbers, or an error's type."""
    cpu_target.target_context.refresh()
    module, context, errors = ir.Module(), copy.copy(cpu_target.target_context), []
    seeded = ir.VectorType(cgutils.int32_t, WIDTH).as_pointer()
    entry = ir.Function(module, ir.FunctionType(cgutils.intp_t, [seeded]), "entry")
    builder, zero = ir.IRBuilder(entry.append_basic_block()), cgutils.intp_t(0)

    def fail(builder, error, text):
        errors.append(error)
        builder.ret(cgutils.intp_t(len(errors)))

    own = Mock(wraps=context, call_conv=SimpleNamespace(return_user_exc=fail))
    own.typing_context = context.typing_context
    context.error_model = callconv.create_error_model("numpy", context)
    compiler = Compiler(model, True, {}, lambda it, *_: _send_all(it) or 0, precision == "double")
    with context.push_code_library(context.codegen().create_library("snippet")):
        signature = SimpleNamespace(args=(None, (), None))
        builder.ret(compiler._emit(own, builder, signature, [*entry.args, zero, zero]))
    machine = llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=0, jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()

    def run(replications):
        room = np.zeros(5 * WIDTH, np.uint32)
        state = room[-room.ctypes.data % 64 // 4 :][: 4 * WIDTH].reshape(4, WIDTH)
        for lane, seed in enumerate(run_seeds(7, WIDTH)[replications]):
            mixed = splitmix64(int(seed))
            first, second = next(mixed), next(mixed)
            state[:, lane], _seen[lane] = (first & M32, first >> 32, second & M32, second >> 32), []
        kind = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
        outcome = kind(engine.get_function_address("entry"))(state.ctypes.data)
        return errors[outcome - 1] if outcome else [*_seen]

    return run


def assert_same(model, precision):
    run, expected = compiled(model, precision), {}
    for lane in range(WIDTH):
        try:
            expected[lane] = _tagged(model(OneLane(lane, precision)))
        except (ValueError, LookupError):
            assert run([lane] * WIDTH) in (ValueError, IndexError, KeyError), lane
    lanes, tolerance = ([*expected] * WIDTH)[:WIDTH], 1e-11 if precision == "double" else 3e-5
    for lane, found in zip(lanes, run(lanes), strict=True):
        assert [tag for tag, _ in found] == [tag for tag, _ in expected[lane]], lane
        is_real = np.array([tag == "float" for tag, _ in found], bool)
        own, wanted = (np.array([it for _, it in each], float) for each in (found, expected[lane]))
        np.testing.assert_array_equal(own[~is_real], wanted[~is_real])
        np.testing.assert_allclose(own[is_real], wanted[is_real], tolerance, tolerance / 10)
