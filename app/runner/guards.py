"""What watches over an analysis while it runs."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from abmfit.analyses.analysis import Analysis
from abmfit.cluster import Executor
from abmfit.cluster.threads import ThreadExecutor
from abmfit.kernels.engines.command import CommandModel
from abmfit.kernels.engines.processes import last_words
from abmfit.kernels.errors import RunError, argument
from abmfit.runner.progress import tell
from abmfit.storage.results import Store
from abmfit.storage.results.store import JOURNAL
from abmfit.study.loading import signature

_ON_THREADS = f"{JOURNAL}/on-threads"


def _digest(file: Path) -> bytes | None:
    try:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").digest()
    except OSError:
        return None


class Unchanged:
    """Raises, when called, if one of the files that runs read is no longer as it was."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._then = {file: (signature(file), _digest(file)) for file in files}

    def __call__(self) -> None:
        for file, (then, content) in self._then.items():
            if (now := signature(file)) != then and _digest(file) != content:
                raise RunError(
                    f"{file} changed while the study was running, and runs made since then were not "
                    "stored. Restore it and run the same command to go on, or start a new folder."
                )
            self._then[file] = now, content


@contextmanager
def crash_notice(analysis: Analysis, executor: Executor, store: Store) -> Iterator[None]:
    """On threads, a model that crashes takes this process with it, and Python can say nothing."""
    can_crash = isinstance(executor, ThreadExecutor) and any(
        not (
            isinstance(it.model, CommandModel)
            or getattr(it.model, "trusted", False)
            or it.study.model.timeout
        )
        for it in analysis.setups()
    )
    ray = "--executor ray" if argument("").startswith("-") else 'executor="ray"'
    way_on = (
        f"If the model crashed, as on a segmentation fault, run the same command with {ray}. It goes on "
        "from what is stored, and records the runs that crash as failures."
    )
    is_marked = can_crash and not store.answer()
    if is_marked:  # a notebook shows nothing of a process that has died
        if store.folder.read(_ON_THREADS) is not None:
            tell(f"The last attempt in {store.location} ended abruptly. {way_on}")
        store.folder.write(_ON_THREADS, b"")
    try:
        with last_words(f"abmfit ended abruptly. {way_on}") if can_crash else nullcontext():
            yield
    finally:
        if is_marked:
            store.folder.remove(_ON_THREADS)
