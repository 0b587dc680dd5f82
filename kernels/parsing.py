"""Finds the syntax tree of a function, and makes sure that it is that of the code in memory."""

import ast
import copy
import dis
import itertools
import linecache
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

from abmfit.kernels.fingerprint import is_library, names_used
from abmfit.kernels.surroundings import codes_in

CARRIED: dict[str, list[str]] = {}
"""By file name, texts that came with a model, since a worker cannot read a notebook's cells."""
_UNPICKLED = "<dynamic-code>"
"""The file that cloudpickle gives to a function."""
_OF_CALLS = {"PUSH_NULL", "PRECALL", "EXTENDED_ARG", "NOP", "RESUME"}


def _steps(code: CodeType) -> list[object]:
    """Without what depends on the rest of the file, such as how a method is called."""
    return [
        _steps(it.argval)
        if isinstance(it.argval, CodeType)
        else (
            it.opname.replace("LOAD_METHOD", "LOAD_ATTR"),
            None if "JUMP" in it.opname or it.opname == "FOR_ITER" else it.argval,
        )
        for it in dis.get_instructions(code)
        if it.opname not in _OF_CALLS
    ]


def _texts(function: FunctionType) -> Iterator[str]:
    file = function.__code__.co_filename
    yield from itertools.chain(
        CARRIED.get(file, ()), *CARRIED.values() if file == _UNPICKLED else ()
    )
    yield "".join(linecache.getlines(file, function.__globals__))
    linecache.checkcache(file)
    yield "".join(linecache.getlines(file, function.__globals__))


@lru_cache(maxsize=16)
def _read(text: str) -> tuple[list[CodeType], list[ast.FunctionDef | ast.Lambda]]:
    """The code and the tree of each function in a file."""
    with suppress(SyntaxError, ValueError):
        module = ast.parse(text)
        codes = list(codes_in(compile(module, "<text>", "exec", dont_inherit=True)))
        return codes, [
            it for it in ast.walk(module) if isinstance(it, ast.FunctionDef | ast.Lambda)
        ]
    return [], []


def _found_in(text: str, code: CodeType) -> ast.FunctionDef | None:
    codes, trees = _read(text)
    found = [it for it in trees if _is_definition_of(it, code)]
    if len(found) != 1 or not any(
        it.co_firstlineno == code.co_firstlineno and _steps(it) == _steps(code) for it in codes
    ):
        return None
    tree = copy.deepcopy(found[0])  # the passes change it
    return as_function(tree) if isinstance(tree, ast.Lambda) else tree


def _is_definition_of(node: ast.AST, code: CodeType) -> bool:
    if isinstance(node, ast.Lambda):
        return code.co_name == "<lambda>" and node.lineno == code.co_firstlineno
    if not isinstance(node, ast.FunctionDef) or node.name != code.co_name:
        return False
    return min([node.lineno, *(it.lineno for it in node.decorator_list)]) == code.co_firstlineno


def as_function(node: ast.Lambda) -> ast.FunctionDef:
    function = ast.parse("def function(): return 0").body[0]
    assert isinstance(function, ast.FunctionDef)
    function.args, function.body = node.args, [ast.copy_location(ast.Return(node.body), node.body)]
    return ast.copy_location(function, node)


def tree_of(function: FunctionType) -> ast.FunctionDef | None:
    """None if it has no source, or if that has been edited since."""
    return next(
        filter(None, (_found_in(text, function.__code__) for text in _texts(function))), None
    )


def scope_of(function: FunctionType) -> dict[str, Any]:
    """A copy of its globals, with the variables of its closure."""
    scope = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            scope[name] = cell.cell_contents
    return scope


def texts_behind(function: FunctionType) -> dict[str, list[str]]:
    """Those of a function and of the user's functions that it reaches."""
    texts: dict[str, list[str]] = {}
    waiting, seen = [function], set()
    while waiting:
        if (own := waiting.pop()) in seen:
            continue
        seen.add(own)
        known = texts.setdefault(own.__code__.co_filename, [])
        known += [it for it in dict.fromkeys(_texts(own)) if it and it not in known]
        names = names_used(own.__code__)
        reached = [own.__globals__[it] for it in names & own.__globals__.keys()]
        with suppress(ValueError):  # a cell that is not assigned yet
            reached += [cell.cell_contents for cell in own.__closure__ or ()]
        reached += [
            vars(it).get(name) for it in reached if isinstance(it, ModuleType) for name in names
        ]
        plain = (getattr(it, "py_func", it) for it in reached)
        waiting += [
            it for it in plain if isinstance(it, FunctionType) and not is_library(it.__module__)
        ]
    return texts


def carry(texts: dict[str, list[str]]) -> None:
    for file, own in texts.items():
        CARRIED[file] = list(dict.fromkeys([*own, *CARRIED.get(file, ())]))[:20]
