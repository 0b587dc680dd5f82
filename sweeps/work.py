"""Where an executor meets a store: work that is spread, written as it finishes, and never redone."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from abmfit.cluster import Crash, Executor, Job
from abmfit.kernels.errors import RunError
from abmfit.storage.results import Ledger, Part, Store, Tables
from abmfit.storage.results.parts import concatenate

Result = TypeVar("Result")
Advance = Callable[[int], None]
Progress = Callable[[str, int, int], AbstractContextManager[Advance]]
"""`progress(label, total, already_done)`"""
PARTS_OF_A_TABLE = 64


@contextmanager
def no_progress(label: str, total: int, done: int) -> Iterator[Advance]:
    yield lambda _: None


def _give_up(item: int, crash: Crash) -> Any:
    raise RunError(f"Item {item} of the work killed its worker each time: {crash.reason}")


@dataclass(frozen=True)
class Work:
    executor: Executor
    store: Store | None = None
    """Without one, results are only returned."""
    progress: Progress = no_progress

    def unstored(self) -> "Work":
        return replace(self, store=None, progress=no_progress)

    def gather(
        self,
        job: Job[Result],
        shared: object,
        count: int,
        if_crashed: Callable[[int, Crash], Result] = _give_up,
    ) -> list[Result]:
        """The result of each chunk, in order. Nothing is stored."""
        done = sorted(self.executor.spread(job, shared, [range(count)]), key=lambda c: c[0].start)
        return [if_crashed(items.start, it) if isinstance(it, Crash) else it for items, it in done]

    def once(self, part: Part, compute: Callable[[], Tables]) -> Tables:
        """A part that the driver computes, unless it is stored."""
        tables = self.store.read(part) if self.store else None
        if tables is None:
            tables = compute()
            if self.store:
                self.store.write(part, tables)
        return tables

    def each(
        self,
        part: Part,
        job: Job[Tables],
        shared: object,
        count: int,
        *,
        label: str | None = None,
        per_part: int | None = None,
        if_crashed: Callable[[int, Crash], Tables] = _give_up,
    ) -> Iterator[Tables]:
        """Compute and store the items that are not stored yet. The result reads them back lazily."""
        if self.store is None:
            return iter(self.gather(job, shared, count, if_crashed))
        ledger = Ledger(
            self.store, part, count, per_part or math.ceil(count / PARTS_OF_A_TABLE) or 1
        )
        if todo := ledger.todo:
            progress = self.progress if label else no_progress
            with progress(label or "", count, count - sum(map(len, todo))) as advance:
                for items, result in self.executor.spread(job, shared, todo):
                    ledger.add(
                        items,
                        if_crashed(items.start, result) if isinstance(result, Crash) else result,
                    )
                    advance(len(items))
        return ledger.parts()

    def all(self, *arguments: Any, **options: Any) -> Tables:
        """`each`, for results that fit in memory."""
        return concatenate(self.each(*arguments, **options))
