"""A folder of its own for each run of a command, which looks like the study's.

Small files are copied, since a program may write over them. All else is linked.
"""

import atexit
import os
import shutil
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_LARGEST_COPY, _MOST_COPIES, _LEVELS_ABOVE = 1 << 18, 200, 3


@cache
def _beside(folder: Path) -> Path:
    """A stand-in for the folders above the study's, so that a path such as ../data.csv still works."""
    here = Path(tempfile.mkdtemp(prefix="abmfit-runs-"))
    atexit.register(shutil.rmtree, here, ignore_errors=True)
    above = list(folder.parents)[:_LEVELS_ABOVE]
    for depth, real in reversed(list(enumerate(above))):
        inner = above[depth - 1].name if depth else None
        with suppress(OSError):
            for name in set(os.listdir(real)) - {inner}:  # noqa: PTH208
                (here / name).symlink_to(real / name)
        if inner:
            (here := here / inner).mkdir()
    return here


@contextmanager
def run_folder(study: Path, own: tuple[str, ...]) -> Iterator[Path]:
    """`own` are paths that the run is to have for itself, and that are left out."""
    study = study.resolve()
    with tempfile.TemporaryDirectory(dir=_beside(study), ignore_cleanup_errors=True) as name:
        _mirror(study, Path(name), {Path(each) for each in own})
        yield Path(name)


def _mirror(study: Path, target: Path, own: set[Path]) -> None:
    waiting, copies, needed = deque([Path()]), 0, {above for each in own for above in each.parents}
    while waiting:
        within = waiting.popleft()
        for entry in sorted(os.scandir(study / within), key=lambda it: it.name):
            if (name := within / entry.name) in own:
                continue
            with suppress(FileNotFoundError):  # it went while we looked
                if (name in needed and entry.is_dir()) or (
                    copies < _MOST_COPIES and _is_plain_folder(entry)
                ):
                    (target / name).mkdir()
                    waiting.append(name)
                elif copies < _MOST_COPIES and _is_small_file(entry):
                    shutil.copyfile(entry, target / name)
                else:
                    (target / name).symlink_to(entry.path)
                    continue
                copies += 1
    for name in own:
        (target / name).parent.mkdir(parents=True, exist_ok=True)


def _is_plain_folder(entry: os.DirEntry[str]) -> bool:
    """Not results, an environment or a tool's own."""
    if (
        not entry.is_dir(follow_symlinks=False)
        or entry.name[0] in "._"
        or entry.name == "abmfit-results"
    ):
        return False
    is_marked = any(Path(entry.path, it).exists() for it in ("manifest.json", "pyvenv.cfg"))
    return not is_marked and os.access(entry, os.R_OK | os.X_OK)


def _is_small_file(entry: os.DirEntry[str]) -> bool:
    is_data = entry.is_file() and os.access(entry, os.R_OK) and not os.access(entry, os.X_OK)
    return is_data and entry.stat().st_size <= _LARGEST_COPY
