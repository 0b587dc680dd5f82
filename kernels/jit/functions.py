"""Makes a user's plain function fit for numba, and numba's complaints fit for the user."""

import linecache
import re
from collections.abc import Callable, Iterator
from types import CellType, FunctionType
from typing import Any

import numba
from numba.core import compiler, compiler_machinery, ir, ir_utils, untyped_passes

from abmfit.kernels.errors import InputError
from abmfit.kernels.fingerprint import is_library, names_used
from abmfit.kernels.jit.inlined import InlinedCompiler
from abmfit.kernels.jit.options import RETURNS_ARRAYS


def _returned_dicts(body: Any) -> Iterator[Any]:
    """For each `return`, the expression that builds its dict, or None if it returns no dict."""
    for block in body.blocks.values():
        if isinstance(block.terminator, ir.Return):
            cast = ir_utils.get_definition(body, block.terminator.value)
            value = ir_utils.guard(ir_utils.get_definition, body, cast.value)
            yield value if getattr(value, "op", None) == "build_map" and value.items else None


def returned_keys(function: Callable[..., Any]) -> tuple[str, ...]:
    """The keys of the dict that `function` returns, or none if it returns something else."""
    try:
        body = compiler.run_frontend(function)
    except Exception as error:
        raise compile_error(function, error) from None
    found = {
        tuple(ir_utils.guard(ir_utils.find_const, body, key) for key, _ in made.items)
        if made
        else ()
        for made in _returned_dicts(body)
    }
    if len(found) > 1 or not all(isinstance(key, str) for keys in found for key in keys):
        raise InputError(
            f"{function.__name__} is compiled, so each return must write out the same keys in the "
            'same order: return {"price": price, "volume": volume}.'
        )
    return found.pop() if found else ()


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReturnTuples(compiler_machinery.FunctionPass):
    """A dict would be allocated and hashed in every run, and could hold only one type."""

    _name = "abmfit_return_tuples"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for made in filter(None, list(_returned_dicts(state.func_ir))):
            values = ir.Expr.build_tuple([value for _, value in made.items], made.loc)
            vars(made).update(vars(values))
        return True


class _ModelCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ReturnTuples, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]


class _InlinedModelCompiler(_ModelCompiler, InlinedCompiler):
    pass


def compile_model(
    function: Callable[..., Any], tag: str, *, in_lanes: bool, check_bounds: bool
) -> Any:
    """`function` under numba, along with each plain function of the user's that it calls.

    `tag` keeps its machine code apart from that of another function with the same name.
    """
    options = {**RETURNS_ARRAYS, "boundscheck": check_bounds}
    if not in_lanes:  # such a model may print or recurse, which takes machine code of its own
        options["pipeline_class"] = compiler.Compiler
    made: dict[FunctionType, Any] = {}

    def convert(thing: Any, **extra: Any) -> Any:
        if not isinstance(thing, FunctionType) or (is_library(thing.__module__) and not extra):
            return thing
        if thing not in made:
            scope = {**thing.__globals__, "__name__": __name__}
            cells = tuple(CellType() for _ in thing.__closure__ or ())
            twin = FunctionType(thing.__code__, scope, thing.__name__, thing.__defaults__, cells)
            twin.__qualname__ = f"{thing.__name__}_{tag}"
            twin.__kwdefaults__ = thing.__kwdefaults__
            made[thing] = numba.njit(twin, **(options | extra))
            for name in names_used(thing.__code__) & scope.keys():
                scope[name] = convert(scope[name])
            for cell, own in zip(cells, thing.__closure__ or (), strict=True):
                cell.cell_contents = convert(own.cell_contents)
        return made[thing]

    return convert(function, pipeline_class=_InlinedModelCompiler if in_lanes else _ModelCompiler)


def compile_error(function: Callable[..., Any], error: Exception) -> InputError:
    """numba's pages of complaint, cut down to the cause and the user's own line."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    code = function.__code__
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    own = [place for place in places if not re.search(r"site-packages|kernels|^<", place[0])]
    same_file = [place for place in places if code.co_filename.endswith(place[0].lstrip("./"))]
    file, line = next(iter(own + same_file), (code.co_filename, code.co_firstlineno))
    file = code.co_filename if (file, line) in same_file else file

    lines = [each.strip() for each in text.partition("\nDuring:")[0].splitlines()]
    lines = [each for each in lines if each and not each.startswith(("Failed in", "File "))]
    cause = lines[0] if lines else type(error).__name__
    if ours := re.search(r"the model returns .*|this operator does not work on .*", text):
        cause = ours.group()
    elif "<class 'bool'>" in cause and "lanes(" in text:
        cause = "lanes may disagree about an `if`. Use lanes.where(condition, a, b)"
    elif cause.startswith("No implementation") and len(lines) > 1:
        cause = f"numba cannot do {lines[1].removeprefix('>>> ')}"
    return InputError(
        f"{function.__name__} cannot be compiled: {cause.rstrip('.')}.\n"
        f"  {file}, line {line}: {linecache.getline(file, int(line)).strip()}\n"
        "Rewrite that line with numbers and NumPy arrays, or remove the decorator to run in Python."
    )
