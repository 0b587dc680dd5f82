"""Digests that name code and data. They must never change, since stored results go by them.

They pass over what libraries' objects hold. `identity.py` does not.
"""

import dataclasses
import dis
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

_PLAIN = (str, bytes, int, float, complex, bool, type(None), range, Path, np.generic)
_INSTALLED = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


def fingerprint(*things: object) -> str:
    """A digest of values, arrays and functions, with all of the user's own code that they reach."""
    digest = hashlib.sha256()
    for piece in _pieces(things, {}):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
        digest.update(b"\0")
    return digest.hexdigest()[:24]


def late_imports(thing: object) -> set[str]:
    """The names of the modules imported inside any function that `thing` refers to."""
    seen: dict[int, object] = {}
    for _ in _pieces(thing, seen):
        pass
    codes = (each for each in seen.values() if isinstance(each, CodeType))
    found = set()
    for step in (step for code in codes for step in dis.get_instructions(code)):
        if step.opname == "IMPORT_NAME":
            found.add(module := step.argval)
        elif step.opname == "IMPORT_FROM":
            found.add(f"{module}.{step.argval}")
    return found


def source_text(path: Path) -> bytes:
    """A source file's bytes with Unix line ends, so that they are the same on every system."""
    return path.read_bytes().replace(b"\r\n", b"\n")


def is_installed(folder: Path) -> bool:
    """Whether this is where Python keeps its installed packages."""
    return str(folder) in _INSTALLED


def is_library(module_name: str | None) -> bool:
    """Whether a module belongs to Python, an installed package or abmfit, not to the user."""
    name = (module_name or "").partition(".")[0]
    if name == "abmfit" or name in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name != "__main__" and is_installed_file(file)


def is_installed_file(file: str) -> bool:
    return file.startswith(_INSTALLED) or "site-packages" in file


def _pieces(thing: object, seen: dict[int, object]) -> Iterator[str | bytes | memoryview]:
    if isinstance(thing, _PLAIN):
        yield repr(thing)
    elif isinstance(thing, np.ndarray) and thing.dtype != object:
        yield f"{thing.dtype}{thing.shape}"
        yield np.ascontiguousarray(thing).reshape(-1).view(np.uint8).data
    elif isinstance(thing, tuple) or id(thing) not in seen:
        seen[id(thing)] = thing  # kept alive, or its id could be reused
        yield type(thing).__name__
        for part in _parts(thing):
            yield from _pieces(part, seen)
        yield "end"


def _parts(thing: object) -> list[object]:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, np.ndarray):
        return [thing.tolist()]
    if isinstance(thing, set | frozenset):
        return [sorted(map(fingerprint, thing))]
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    if isinstance(thing, ModuleType):
        file = getattr(thing, "__file__", None)
        own = file and not is_library(thing.__name__)
        return [source_text(Path(file)) if file and own else thing.__name__]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, FunctionType):
        return _function_parts(thing)
    if isinstance(thing, property):
        return [thing.fget, thing.fset]
    if isinstance(thing, type):
        if is_library(thing.__module__):
            return [thing.__module__, thing.__qualname__]
        kept = {k: v for k, v in vars(thing).items() if k[0] != "_" or isinstance(v, FunctionType)}
        return [thing.__bases__, kept]
    if wrapped := getattr(thing, "__wrapped__", None):  # numba's and functools' decorators
        return [wrapped]
    if type(thing).__module__.startswith("pandas") and hasattr(thing, "to_numpy"):
        return [thing.to_numpy(), list(getattr(thing, "columns", ()))]
    if is_library(type(thing).__module__) and not dataclasses.is_dataclass(thing):
        return [getattr(thing, "__name__", None)]
    return [type(thing), getattr(thing, "__dict__", None)]


def _function_parts(function: FunctionType) -> list[object]:
    cells = []
    for cell in function.__closure__ or ():
        try:
            cells.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            cells.append(None)
    parts: list[object] = [function.__code__, function.__defaults__, function.__kwdefaults__, cells]
    if is_library(function.__module__):
        return parts
    names = sorted(names_used(function.__code__) & function.__globals__.keys())
    return [*parts, [function.__globals__[name] for name in names if not name.startswith("__")]]


def names_used(code: CodeType) -> set[str]:
    inner = (names_used(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)
