"""The `Executor` protocol, through which the layers above run work in parallel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

Result = TypeVar("Result")
Job = Callable[[Any, range], Result]
"""`job(shared, items)` computes a chunk of items. It is pure, so it may be run again."""


@dataclass(frozen=True)
class Crash:
    """Stands in for the result of one item that killed its worker each time it was tried."""

    reason: str


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """How many chunks can run at once."""

    def spread(
        self, job: Job[Result], shared: object, todo: Sequence[range], *, most: int | None = None
    ) -> Iterator[tuple[range, Result | Crash]]:
        """Run `job` over every item of `todo`, and yield each chunk as it finishes.

        The executor cuts the chunks, none longer than `most`. `shared` reaches a worker once,
        however many calls use that same object; `job` travels with every chunk. An exception in
        `job` is raised here as itself.
        """

    def close(self) -> None:
        """Stop the workers, and whatever was started for them."""
