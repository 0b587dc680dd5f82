"""A folder of its own for each run of a command, which looks like the study's.

Small files are copied, since a program may write over them. All else is linked. Runs start from one
frozen copy, so that an edit to a script never reaches only some of them.

Windows allows symbolic links only in Developer Mode. Without them, large files get hard links, and
folders of results, environments and tools are left out.
"""

import atexit
import os
import shutil
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_LARGEST_COPY, _MOST_COPIES, _LEVELS_ABOVE = 1 << 18, 200, 3
_FROZEN: dict[str, Path] = {}
_FREEZING = threading.Lock()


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
                with suppress(OSError):
                    _link(real / name, here / name)
        if inner:
            (here := here / inner).mkdir()
    return here


def _link(real: Path, link: Path) -> None:
    try:
        link.symlink_to(real)
    except OSError:
        link.hardlink_to(real)


def frozen_copy(study: Path, analysis: str, files: Mapping[str, bytes]) -> Path:
    """Made once for each `analysis` in a process. `files` have the content that was fingerprinted."""
    with _FREEZING:
        if analysis not in _FROZEN:
            study = study.resolve()
            inside = {Path(name): it for name, it in files.items() if not name.startswith("../")}
            _mirror(study, copy := Path(tempfile.mkdtemp(dir=_beside(study))), set(inside), True)
            for name, content in inside.items():
                (copy / name).write_bytes(content)
                (copy / name).chmod(0o755 if os.access(study / name, os.X_OK) else 0o644)
            for above in files.keys() - {it.as_posix() for it in inside}:  # unless they are linked
                is_near = above.count("../") <= min(_LEVELS_ABOVE, len(study.parents))
                if is_near and not (file := Path(os.path.normpath(copy / above))).exists():
                    file.parent.mkdir(parents=True, exist_ok=True)
                    file.write_bytes(files[above])
            _FROZEN[analysis] = copy
        return _FROZEN[analysis]


def thaw(analysis: str) -> None:
    if copy := _FROZEN.pop(analysis, None):
        shutil.rmtree(copy, ignore_errors=True)


@contextmanager
def run_folder(frozen: Path, own: tuple[str, ...]) -> Iterator[Path]:
    """`own` are paths that the run is to have for itself, and that are left out."""
    with tempfile.TemporaryDirectory(dir=frozen.parent, ignore_cleanup_errors=True) as name:
        _mirror(frozen, Path(name), {Path(each) for each in own}, False)
        yield Path(name)


def _mirror(study: Path, target: Path, own: set[Path], with_programs: bool) -> None:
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
                elif copies < _MOST_COPIES and _is_small_file(entry, with_programs):
                    shutil.copyfile(entry, target / name)
                    (target / name).chmod(entry.stat().st_mode | 0o200)
                else:
                    try:
                        _link(Path(entry.path), target / name)
                    except OSError:  # a folder, or a file on another drive
                        if _is_plain_folder(entry):
                            (target / name).mkdir()
                            waiting.append(name)
                        elif entry.is_file() and os.access(entry, os.R_OK):
                            shutil.copy(entry, target / name)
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


def _is_small_file(entry: os.DirEntry[str], with_programs: bool) -> bool:
    if not entry.is_file() or not os.access(entry, os.R_OK):
        return False
    is_program = entry.stat().st_mode & 0o111  # on Windows, `os.access` calls every file one
    return (with_programs or not is_program) and entry.stat().st_size <= _LARGEST_COPY
