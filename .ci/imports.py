"""Fail on an import that pyright cannot resolve, or on a circle of imports between files."""

import ast
import graphlib
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

import grimp

LISTING = Path("build/imports.py")


def imported_modules(file: Path) -> Iterator[str]:
    """What a file imports at any depth, but for the lines that pyright is told to ignore."""
    source = file.read_text("utf-8")
    lines = source.split("\n")
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        if "# pyright: ignore" in lines[node.lineno - 1]:
            continue
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif node.module and not node.level:
            yield node.module


def check_resolved() -> None:
    """pyright takes minutes over the whole project, and seconds over a list of its imports."""
    folders = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["tool"]["pyright"]["include"]
    files = [file for folder in folders for file in Path(folder).rglob("*.py")]
    modules = sorted({module for file in files for module in imported_modules(file)})
    LISTING.write_text("".join(f"import {module}\n" for module in modules))
    if subprocess.run([sys.executable, "-m", "pyright", LISTING]).returncode:
        sys.exit("Search the project for that import, or run pyright to see where it is.")


def check_acyclic() -> None:
    """import-linter compares siblings, so it misses a circle through a package's `__init__.py`."""
    sys.path.insert(0, "build/tree")
    graph = grimp.build_graph("abmfit", cache_dir=None)
    importers = {name: graph.find_modules_that_directly_import(name) for name in graph.modules}
    try:
        graphlib.TopologicalSorter(importers).prepare()
    except graphlib.CycleError as error:
        sys.exit(f"An import circle: {' -> '.join(error.args[1])}")


if __name__ == "__main__":
    check_resolved()
    check_acyclic()
