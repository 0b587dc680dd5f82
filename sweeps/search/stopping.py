"""Convergence, judged by where the best point is, so the loss's scale and offset never matter."""

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.sweeps.search.options import SearchOptions
from abmfit.sweeps.space import Space

_GENERATIONS = 10
_EVALUATIONS_A_DIMENSION = 100


class Standstill:
    """Measures how long the best point has stayed within the tolerance of one place."""

    def __init__(self, space: Space, options: SearchOptions) -> None:
        self._space = space
        self._options = options
        self._anchor: Floats | None = None
        self._moved = False
        self._generations = self._evaluations = 0

    def improve(self, best: Floats) -> None:
        """Notes a new best point in the current generation."""
        place = self._space.position(best)
        if self._anchor is None or (np.abs(place - self._anchor) > self._options.tolerance).any():
            self._anchor, self._moved = place, True

    def count(self, evaluations: int) -> None:
        """Ends a generation."""
        if self._moved or self._anchor is None:
            self._moved, self._generations, self._evaluations = False, 0, 0
        else:
            self._generations += 1
            self._evaluations += evaluations

    @property
    def converged(self) -> bool:
        if self._options.patience is not None:
            return 0 < self._options.patience <= self._generations
        # In a discrete space, the best point stands still between every two finds.
        return (
            self._space.size is None
            and self._generations >= _GENERATIONS
            and self._evaluations >= _EVALUATIONS_A_DIMENSION * self._space.dimensions
        )
