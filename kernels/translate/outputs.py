"""Turns the lists that a model returns into arrays."""

import ast
from typing import Any

from abmfit.kernels.translate.arrays import as_output
from abmfit.kernels.translate.unit import Pass


class Outputs(Pass):
    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        return node

    def visit_Return(self, node: ast.Return) -> Any:
        if isinstance(value := node.value, ast.Dict):
            value.values = [self.unit.call(as_output, it, it) for it in value.values]
        elif isinstance(value, ast.Tuple):
            value.elts = [self.unit.call(as_output, it, it) for it in value.elts]
        elif value is not None:
            node.value = self.unit.call(as_output, node, value)
        return node
