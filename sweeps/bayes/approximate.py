"""What rejection and sequential ABC share: one run a draw, a scaled distance, and the adjustment."""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.estimation.loss import Loss
from abmfit.sweeps.space import Space

MAD_TO_STD = 1.4826


@dataclass(frozen=True)
class Batch:
    """Draws of the parameters, each with the moments of its one run."""

    numbers: Integers
    points: Floats
    moments: Floats

    def __getitem__(self, which: np.ndarray | slice) -> "Batch":
        return Batch(self.numbers[which], self.points[which], self.moments[which])

    def __len__(self) -> int:
        return len(self.numbers)

    @staticmethod
    def join(batches: list["Batch"]) -> "Batch":
        return Batch(*map(np.concatenate, zip(*(vars(b).values() for b in batches), strict=True)))


class Distance:
    """Euclidean, with each moment in units of its spread over draws from the prior."""

    def __init__(self, loss: Loss, from_prior: Floats) -> None:
        self._observed, values = loss.moments.observed, from_prior
        values = values[np.isfinite(values).all(axis=1)]
        if not len(values):
            raise RunError("No draw from the prior gave every summary. See the table failures.")
        robust = MAD_TO_STD * np.median(abs(values - np.median(values, axis=0)), axis=0)
        spreads = np.where(robust > 0, robust, values.std(axis=0))
        self._scales = np.sqrt(loss.weights.diagonal) / np.where(spreads > 0, spreads, 1.0)

    def gaps(self, moments: Floats) -> Floats:
        return (moments - self._observed) * self._scales


def lengths(gaps: Floats) -> Floats:
    """Infinite for a run that failed."""
    return np.nan_to_num(np.sqrt((gaps**2).sum(axis=1)), nan=np.inf, posinf=np.inf)


def adjusted(space: Space, points: Floats, gaps: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each draw as it would be had its summaries matched (Beaumont, Zhang and Balding 2002)."""
    distances = lengths(gaps)
    if len(points) < 5 * (gaps.shape[1] + 1):
        raise RunError(
            f"posterior.adjust: {len(points)} draws are too few to regress on {gaps.shape[1]} moments. "
            "Keep more, or use fewer summaries."
        )
    weights = weights * (1 - (distances / (1.0001 * distances.max() or 1.0)) ** 2)
    root, moved = np.sqrt(weights)[:, None], points.copy()
    design = np.column_stack([np.ones(len(gaps)), gaps])
    for place, column in enumerate(space.columns):
        if column.continuous:
            values = np.log(points[:, place]) if column.log else points[:, place]
            values = values - gaps @ np.linalg.lstsq(design * root, values * root[:, 0])[0][1:]
            values = np.exp(values) if column.log else values
            moved[:, place] = values.clip(column.low, column.high)
    moved = space.decode(space.encode(moved))
    return np.where(space.allows(moved)[:, None], moved, points), weights / weights.sum()
