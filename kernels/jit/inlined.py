"""A compiler for functions that only ever run as part of their caller.

numba would optimise each one alone and make machine code for it. That is slow, and it spoils the
caller: a loop that was unrolled for an unknown length is not unrolled again once the length is known.
"""

from typing import Any

from numba.core import codegen, compiler


class _NoEnvironment:
    def set_env(self, name: str, environment: Any) -> None:
        """There is no machine code to point at its Python environment."""


class _Unoptimised(codegen.JITCodeLibrary):
    codegen = _NoEnvironment()

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class InlinedCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
