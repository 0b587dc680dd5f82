"""What a search is given, and what it must do."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from abmfit.sweeps.space import Space
from abmfit.sweeps.space.column import Floats


class Search(Protocol):
    def ask(self) -> Floats:
        """The next batch in the unit cube, [n, dimensions]; empty when there is no more."""

    def tell(self, losses: Floats) -> None:
        """The losses of the last batch, in order. A failed point is +inf."""


@dataclass(frozen=True)
class Task:
    """Everything a search starts from."""

    space: Space
    evaluations: int
    population: int | None
    rng: np.random.Generator

    def batch_size(self, preferred: int, smallest: int) -> int:
        """The user's population, or else one that leaves the budget ten generations."""
        return self.population or max(smallest, min(preferred, self.evaluations // 10))
