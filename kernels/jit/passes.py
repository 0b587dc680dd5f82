"""numba passes that rewrite a user's function, so that what works in Python also compiles."""

from collections.abc import Iterator
from typing import Any

from numba.core import (
    compiler,
    compiler_machinery,
    ir,
    ir_utils,
    typed_passes,
    types,
    untyped_passes,
)

from abmfit.kernels.jit import normals
from abmfit.kernels.jit.options import InlinedCompiler


def returned_dicts(body: Any) -> Iterator[Any]:
    """For each `return`, the expression that builds its dict, or None if it returns no dict."""
    for block in body.blocks.values():
        if isinstance(block.terminator, ir.Return):
            cast = ir_utils.get_definition(body, block.terminator.value)
            value = ir_utils.guard(ir_utils.get_definition, body, cast.value)
            yield value if getattr(value, "op", None) == "build_map" and value.items else None


class _Pass(compiler_machinery.FunctionPass):
    def __init__(self) -> None:
        super().__init__()


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReturnTuples(_Pass):
    """Turns a returned dict into a tuple, which needs no allocation and may mix types."""

    _name = "abmfit_return_tuples"

    def run_pass(self, state: Any) -> bool:
        for made in filter(None, list(returned_dicts(state.func_ir))):
            values = ir.Expr.build_tuple([value for _, value in made.items], made.loc)
            vars(made).update(vars(values))
        return True


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _IntegersFromZero(_Pass):
    """Turns `rng.integers(n)`, which numba lacks, into `rng.integers(0, n)`."""

    _name = "abmfit_integers_from_zero"

    def run_pass(self, state: Any) -> bool:
        body = state.func_ir
        for block in body.blocks.values():
            for call in list(block.find_exprs("call")):
                method = ir_utils.guard(ir_utils.get_definition, body, call.func)
                has_one_bound = len(call.args) == 1 and "high" not in dict(call.kws)
                if has_one_bound and getattr(method, "attr", None) == "integers":
                    zero = block.scope.redefine("$zero", call.loc)
                    block.prepend(ir.Assign(ir.Const(0, call.loc), zero, call.loc))
                    call.args = [zero, *call.args]
        body._definitions = ir_utils.build_definitions(body.blocks)
        return True


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _QuickNormals(_Pass):
    """Sends each single normal draw from a `Generator` to its quicker twin in `normals.py`."""

    _name = "abmfit_quick_normals"

    def run_pass(self, state: Any) -> bool:
        kinds, signatures, typing = state.typemap, state.calltypes, state.typingctx
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                method = ir_utils.guard(ir_utils.get_definition, state.func_ir, call.func)
                if (
                    getattr(method, "attr", None) in normals.TWINS
                    and isinstance(kinds[method.value.name], types.NumPyRandomGeneratorType)
                    # A method that was put in a variable may be called in other ways too.
                    and state.func_ir._definitions[call.func.name] == [method]
                    and call.func.is_temp
                    and signatures[call].return_type == types.float64
                    and call.vararg is None
                ):
                    twin = typing.resolve_getattr(
                        kinds[method.value.name], normals.TWINS[method.attr]
                    )
                    given = tuple(kinds[it.name] for it in call.args)
                    named = {name: kinds[it.name] for name, it in call.kws}
                    method.attr = normals.TWINS[method.attr]
                    del kinds[call.func.name], signatures[call]
                    kinds[call.func.name] = twin
                    signatures[call] = twin.get_call_type(typing, given, named)
        return True


class HelperCompiler(compiler.Compiler):
    rewrites: tuple[type[_Pass], ...] = (_IntegersFromZero,)

    def define_pipelines(self) -> list[Any]:
        (passes,) = super().define_pipelines()
        for rewrite in self.rewrites:
            passes.add_pass_after(rewrite, untyped_passes.IRProcessing)
        passes.add_pass_after(_QuickNormals, typed_passes.NopythonTypeInference)
        passes.finalize()
        return [passes]


class ModelCompiler(HelperCompiler):
    rewrites: tuple[type[_Pass], ...] = (_IntegersFromZero, _ReturnTuples)


class LaneModelCompiler(ModelCompiler, InlinedCompiler):
    rewrites = (_ReturnTuples,)
