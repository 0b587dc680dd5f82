"""Runs work in the calling thread, as a whole fit does inside a worker."""

from collections.abc import Iterator, Sequence

from abmfit.cluster.chunks import Chunker, Costs, timed
from abmfit.cluster.executor import Crash, Job, Result


class InlineExecutor:
    workers = 1

    def __init__(self) -> None:
        self._costs = Costs()

    def spread(
        self, job: Job[Result], shared: object, todo: Sequence[range], *, most: int | None = None
    ) -> Iterator[tuple[range, Result | Crash]]:
        chunker = Chunker(todo, self._costs.of(job, shared), most)
        while chunker.left:
            items = chunker.take(self.workers)
            result, seconds = timed(job, shared, items)
            chunker.cost.record(len(items), seconds)
            yield items, result

    def close(self) -> None:
        """There is nothing to stop."""
