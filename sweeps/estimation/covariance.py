"""The covariance of the data's moments, and its inverse where it has one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abmfit.kernels.layout import Floats

SINGULAR = 1e-10
"""Directions of the correlation matrix with less than this share of the largest variance are left out."""


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of the moments of one data set, from one sample to the next."""

    matrix: Floats
    draws: int | None = None
    """How many independent draws it rests on, where that is known."""

    @classmethod
    def of_draws(cls, draws: Floats, independent: int | None) -> "Covariance | None":
        """From [draw, moment]. None if too few draws are complete."""
        complete = draws[np.isfinite(draws).all(axis=1)]
        if len(complete) < 3:
            return None
        gaps = (complete - complete[0]) - (complete - complete[0]).mean(axis=0)
        matrix = np.einsum("di,dj->ij", gaps, gaps) / (len(complete) - 1)
        return cls(matrix, independent)

    @property
    def deviations(self) -> Floats:
        return np.sqrt(np.diag(self.matrix))

    @cached_property
    def precisions(self) -> Floats:
        """One over each standard deviation, or 0 for a moment that does not vary."""
        deviations = self.deviations
        return np.divide(1.0, deviations, out=np.zeros_like(deviations), where=deviations > 0)

    @cached_property
    def whitener(self) -> Floats:
        """`L`, with a line for each direction that varies, such that `L'L` is the inverse."""
        values, vectors = np.linalg.eigh(self.matrix * np.outer(self.precisions, self.precisions))
        kept = values > SINGULAR * values[-1]
        return (vectors[:, kept] / np.sqrt(values[kept])).T * self.precisions

    @property
    def lost(self) -> int:
        """The number of directions in which it is singular."""
        return len(self.matrix) - len(self.whitener)
