"""The exhaustive grid."""

from bisect import bisect_right
from collections.abc import Callable

from abmfit.kernels.errors import InputError
from abmfit.sweeps.search.protocol import Task
from abmfit.sweeps.space.column import Floats


def finest_levels(size_at: Callable[[int], int], evaluations: int) -> int:
    """The most levels whose grid fits the budget."""
    if size_at(2) > evaluations:
        raise InputError(
            f"[search] evaluations is {evaluations}, but the coarsest grid has {size_at(2):,} "
            'points. Raise evaluations to that, or use method = "ga".'
        )
    return 1 + bisect_right(range(2, evaluations + 2), evaluations, key=size_at)


class ExhaustiveGrid:
    """Every point of the finest grid within the budget."""

    def __init__(self, task: Task) -> None:
        self._space = space = task.space
        self._grid = space.grid(finest_levels(lambda n: space.grid(n).size, task.evaluations))
        self._batch = task.population or max(64, len(self._grid) // 50)
        self._done = 0

    def ask(self) -> Floats:
        return self._space.encode(self._grid.points(range(self._done, self._done + self._batch)))

    def tell(self, losses: Floats) -> None:
        self._done += len(losses)
