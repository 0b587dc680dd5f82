"""Turns the lists that a model returns into arrays."""

import ast
from typing import Any

from abmfit.kernels.translate.arrays import as_array
from abmfit.kernels.translate.unit import Pass


class Outputs(Pass):
    def run(self) -> None:
        self._dicts = {
            it.targets[0].id: it.value
            for it in ast.walk(self.unit.tree)
            if isinstance(it, ast.Assign)
            and isinstance(it.targets[0], ast.Name)
            and isinstance(it.value, ast.Dict)
        }
        super().run()

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        return node

    def visit_Return(self, node: ast.Return) -> Any:
        value = self._dicts.get(getattr(node.value, "id", ""), node.value)
        if isinstance(value, ast.Dict):
            value.values = [self.unit.call(as_array, it, it) for it in value.values]
        elif value is not None and not isinstance(value, ast.Tuple):
            node.value = self.unit.call(as_array, node, value)
        return node
