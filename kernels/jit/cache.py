"""A disk cache for compiled code that cannot go stale.

numba's own looks only at the file of the function it compiles, and so misses an edit to a callee.
Here the name of a cached file is a digest of everything that went into it.
"""

import contextlib
import functools
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import nrt

from abmfit.kernels.fingerprint import fingerprint, source_text

KERNELS = Path(__file__).parent.parent
FILES_KEPT = 300


@functools.cache
def _library_fingerprint() -> str:
    """A digest of `kernels/` and of the versions of numba and Python. Models bring their own."""
    files = sorted(set(KERNELS.rglob("*.py")) - set(KERNELS.glob("models/*.py")))
    sources = [source_text(file) for file in files]
    return fingerprint(sources, numba.__version__, sys.version)


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that can be written, in numba's own order of choice."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for parent in filter(None, (chosen, str(KERNELS / "__pycache__"), personal)):
        folder = Path(parent, "abmfit")
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class DiskCache(caching.NullCache):
    def __init__(self, name: str, sources: object) -> None:
        self._name = name
        self._sources = sources

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        folder = cache_folder()
        parts = _library_fingerprint(), self._sources, str(signature), codegen.magic_tuple()
        return folder and folder / f"{self._name}-{fingerprint(*parts)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        nrt.rtsys.initialize(context)  # all that loading needs; `refresh` would import SciPy
        path = self._path(signature, context.codegen())
        try:
            stored = path and pickle.loads(path.read_bytes())
            return stored and compiler.CompileResult._rebuild(context, *stored)
        except Exception:  # absent or unreadable: compiling again always works
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        if path is None or compiled.lifted or compiled.library.has_dynamic_globals:
            return
        with contextlib.suppress(OSError, pickle.PicklingError):
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                draft.write(serialize.dumps(compiled._reduce()))
            Path(draft.name).chmod(0o644)
            Path(draft.name).replace(path)
            by_age = sorted(path.parent.iterdir(), key=lambda file: -file.stat().st_mtime)
            for old in by_age[FILES_KEPT:]:
                old.unlink()
