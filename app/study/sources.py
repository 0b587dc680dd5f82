"""A user's Python file with the files beside it that it imports, ready to travel to a worker."""

import ast
import atexit
import importlib
import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from abmfit.kernels.fingerprint import fingerprint, source_text

_OWNERS: dict[str, tuple[Path, str]] = {}
"""For each of the user's modules that was loaded here, its file and that file's fingerprint."""


@dataclass(frozen=True)
class Sources:
    folder: Path
    main: str
    files: dict[str, bytes]
    """By path within `folder`."""

    @staticmethod
    def module_file(folder: Path, module: str) -> Path | None:
        stem = folder.joinpath(*module.split("."))
        options = stem / "__init__.py", stem.parent / f"{stem.name}.py"
        return next((file for file in options if file.is_file()), None)

    @classmethod
    def collect(cls, folder: Path, main: Path) -> "Sources":
        files: dict[str, bytes] = {}
        waiting = [main]
        while waiting:
            file = waiting.pop()
            if (name := file.relative_to(folder).as_posix()) not in files:
                files[name] = source_text(file)
                found = (cls.module_file(folder, each) for each in _imports(name, files[name]))
                waiting += filter(None, found)
        return cls(folder, main.relative_to(folder).as_posix(), dict(sorted(files.items())))

    def fingerprint(self) -> str:
        return fingerprint(self.main, self.files)

    def load(self) -> ModuleType:
        """The main module, run again only if one of the files has changed."""
        name = f"_user_{fingerprint(self.fingerprint(), self.folder)}"
        folder = self._on_this_machine()
        self._make_importable(folder)
        if "/" in self.main:
            return importlib.import_module(_module_name(self.main))
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(folder / self.main)
            try:
                exec(compile(self.files[self.main], module.__file__, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]

    def _on_this_machine(self) -> Path:
        here = {name: self.folder / name for name in self.files}
        if all(
            file.is_file() and source_text(file) == self.files[name] for name, file in here.items()
        ):
            return self.folder
        folder = Path(tempfile.mkdtemp(prefix="abmfit-model-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder

    def _make_importable(self, folder: Path) -> None:
        """Forget modules of the same names from another folder, or from before an edit."""
        if str(folder) in sys.path:
            sys.path.remove(str(folder))
        sys.path.insert(0, str(folder))
        owners = {
            _module_name(name): (folder / name, fingerprint(content))
            for name, content in self.files.items()
            if name.endswith(".py")
        }
        if any(_OWNERS.get(module, owner) != owner for module, owner in owners.items()):
            for module in owners.keys() & _OWNERS.keys():
                sys.modules.pop(module, None)
                Path(importlib.util.cache_from_source(str(owners[module][0]))).unlink(
                    missing_ok=True
                )
        _OWNERS.update(owners)
        importlib.invalidate_caches()


def _module_name(file: str) -> str:
    return file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _imports(file: str, source: bytes) -> Iterator[str]:
    """Every module that this file may import, anywhere in it, with the packages above each."""
    try:
        nodes = ast.walk(ast.parse(source))
    except (SyntaxError, ValueError):  # loading the file reports it
        return
    package = file.split("/")[:-1]
    paths = [package]
    for node in nodes:
        if isinstance(node, ast.Import):
            paths += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            base = base + (node.module.split(".") if node.module else [])
            paths += [[*base, alias.name] for alias in node.names]
    for path in paths:
        yield from (".".join(path[: depth + 1]) for depth in range(len(path)))
