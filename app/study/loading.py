"""What a user's module took in as it was loaded, so that it is loaded again once any of that changes."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from abmfit.kernels.fingerprint import is_installed_file, is_library
from abmfit.kernels.identity import identify

Signature = tuple[int, int, int] | None
_RECORDING: list[set[str]] = []
_IS_HOOKED: list[bool] = []


def signature(file: str | Path) -> Signature:
    try:
        about = os.stat(file)  # noqa: PTH116
    except OSError:
        return None
    return about.st_mtime_ns, about.st_size, about.st_ino


@dataclass
class Load:
    files: dict[str, Signature] = field(default_factory=dict)
    """Those that it read, and those of the user's modules that it imported."""
    modules: list[str] = field(default_factory=list)
    values: str = ""

    def is_current(self, module: ModuleType) -> bool:
        """Not if a file has changed, or if a run or the user has changed the module's own values."""
        are_same = all(signature(file) == then for file, then in self.files.items())
        return are_same and identify(module).digest == self.values


def _note_an_open(event: str, arguments: tuple[Any, ...]) -> None:
    if _RECORDING and event == "open" and isinstance(arguments[0], str | os.PathLike):
        file = os.path.abspath(arguments[0])  # noqa: PTH100
        is_read = not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_read and not (
            is_installed_file(file) or file.startswith(("/proc", "/sys", "/dev")) or ".pyc" in file
        ):
            _RECORDING[-1].add(file)


@contextmanager
def recorded() -> Iterator[Load]:
    if not _IS_HOOKED:  # a hook cannot be removed
        _IS_HOOKED.append(True)
        sys.addaudithook(_note_an_open)
    load, before = Load(), set(sys.modules)
    _RECORDING.append(opened := set[str]())
    try:
        yield load
    finally:
        _RECORDING.pop()
    new = {
        name: getattr(sys.modules[name], "__file__", None) or ""
        for name in sys.modules.keys() - before
        if not is_library(name)
    }
    load.modules = [name for name, file in new.items() if file.endswith(".py")]
    load.files = {file: signature(file) for file in (*opened, *map(new.__getitem__, load.modules))}
