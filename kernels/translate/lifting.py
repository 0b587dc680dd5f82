"""Makes functions of generator expressions, and lifts inner functions out with what they use."""

import ast
from typing import Any

from abmfit.kernels.translate.parsing import as_function
from abmfit.kernels.translate.unit import (
    RNG,
    Pass,
    Unit,
    arguments_of,
    assigned,
    looked_up,
    names_in,
)

_FOLDS: dict[Any, tuple[str, str, str]] = {
    sum: ("total = 0", "total = total + item", "return total"),
    any: ("pass", "if item:\n return True", "return False"),
    all: ("pass", "if not item:\n return False", "return True"),
}
_AS_A_LIST = ("total = []", "total.append(item)", "return total")


class Lifting(Pass):
    def __init__(self, unit: Unit) -> None:
        super().__init__(unit)
        self._inner: dict[str, tuple[Unit, list[str]]] = {}

    def _lifted(self, function: ast.FunctionDef) -> tuple[Unit, list[str]]:
        """The variables that it takes from here become its first arguments."""
        own, unit = {*arguments_of(function), *assigned(function.body)}, self.unit
        if nonlocal_ := next(
            (it for it in ast.walk(function) if isinstance(it, ast.Nonlocal)), None
        ):
            raise unit.refusal(
                "an inner function cannot assign to a variable outside it. Return the value",
                nonlocal_,
            )
        for call in (it for it in ast.walk(function) if isinstance(it, ast.Call)):
            if hidden := own & self._pass_on(call):
                raise unit.refusal(f"{min(hidden)} has two meanings here. Rename one", call)
        taken = sorted((names_in(function.body, ast.Load) - own) & unit.locals - {RNG})
        names, values = arguments_of(function), function.args.defaults
        if not all(isinstance(it, ast.Constant) for it in values):
            raise unit.refusal("an inner function's defaults must be plain constants", function)
        defaults = {
            name: ast.literal_eval(it)
            for name, it in zip(names[len(names) - len(values) :], values, strict=True)
        }
        function.args.args = [*map(ast.arg, taken), *function.args.args]
        return Unit(function, unit.scope, unit.file, defaults, dict(unit.networks)), taken

    def _pass_on(self, call: ast.Call) -> set[str]:
        if found := self._inner.get(getattr(call.func, "id", "")):
            call.func = self.unit.constant(found[0])
            call.args = [*(ast.Name(it, ast.Load()) for it in found[1]), *call.args]
        return set(found[1] if found else ())

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        if node.name in self._inner:
            raise self.unit.refusal(f"{node.name} is defined twice. Put the choice inside it", node)
        self._inner[node.name] = self._lifted(node)
        return ast.copy_location(ast.Pass(), node)

    def visit_Assign(self, node: ast.Assign) -> Any:
        if isinstance(node.value, ast.Lambda) and isinstance(node.targets[0], ast.Name):
            function = as_function(node.value)
            function.name = node.targets[0].id
            return self.visit_FunctionDef(function)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> Any:
        self._pass_on(node)
        fold = looked_up(_FOLDS, self.unit.value_of(node.func))
        if fold and len(node.args) == 1 and not node.keywords:
            is_eager = (
                isinstance(node.args[0], ast.ListComp) and self.unit.value_of(node.func) is sum
            )
            if is_eager or isinstance(node.args[0], ast.GeneratorExp):
                return self._as_a_call(node.args[0], fold)
        return self.generic_visit(node)

    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> Any:
        return self._as_a_call(node, _AS_A_LIST)

    visit_ListComp = visit_GeneratorExp  # type: ignore[assignment]

    def _as_a_call(self, node: Any, fold: tuple[str, str, str]) -> ast.expr:
        unit, parts = self.unit, {"total": "total__", "item": node.elt}
        body = unit.statements(fold[1], node, **parts)
        for loop in reversed(node.generators):
            for condition in reversed(loop.ifs):
                body = unit.statements("if test:\n body", node, test=condition, body=body)
            body = unit.statements(
                "for target in source:\n body",
                node,
                target=loop.target,
                source=loop.iter,
                body=body,
            )
        body = [
            *unit.statements(fold[0], node, **parts),
            *body,
            *unit.statements(fold[2], node, **parts),
        ]
        (function,) = unit.statements("def comprehension():\n body", node, body=body)
        assert isinstance(function, ast.FunctionDef)
        lifted, taken = self._lifted(function)
        return unit.call(lifted, node, *taken)
