"""The Jacobian of the moments, by central differences on common random numbers."""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.estimation import Moments
from abmfit.sweeps.simulation import Spread
from abmfit.sweeps.simulation.runs import FailedRun
from abmfit.sweeps.space import Space

STEP = 0.02
"""Of the range, each way. Agents make discrete choices, so a tiny step would measure only jumps."""


@dataclass(frozen=True)
class Jacobian:
    """Per whole range of each direction in which the point can move."""

    runs: Floats
    """[run, moment, direction], without the runs that failed."""
    values: Floats
    """[column, direction]"""
    positions: Floats
    """[column, direction], along each column's own scale."""
    failed: list[FailedRun]
    simulations: int

    @property
    def moments(self) -> Floats:
        return np.asarray(self.runs.mean(axis=0))


def _neighbours(space: Space, point: Floats) -> tuple[Floats, Floats]:
    """[direction, side, column], and the width of each pair. A choice has no direction."""
    unit, pairs, widths = space.encode(point[None]), [], []
    for dimension in np.flatnonzero(np.array(space.categories) == 0):
        for step in STEP * 2.0 ** np.arange(7):
            moved = np.repeat(unit, 2, axis=0)
            moved[:, dimension] = (moved[:, dimension] + [-step, step]).clip(0, 1)
            if np.ptp(pair := space.decode(moved), axis=0).any():
                pairs.append(pair)
                width = np.ptp(space.encode(pair)[:, dimension])
                widths.append(width or np.ptp(moved[:, dimension]))
                break
    return np.array(pairs).reshape(-1, 2, len(point)), np.array(widths)


def jacobian_at(
    spread: Spread, moments: Moments, point: Floats, seeds: Integers
) -> Jacobian | None:
    space = moments.measure.space
    pairs, widths = _neighbours(space, point)
    if not len(pairs):
        return None
    points, failed = pairs.reshape(-1, len(point)), []
    found = moments.measure.replicate(spread, points, seeds)
    for at, runs in zip(points, found, strict=True):
        failed += moments.failed_runs(at, runs, seeds)
    values = np.array([moments.take(each.values) for each in found])
    by_run = (values[1::2] - values[::2]).transpose(1, 2, 0) / widths
    moved, placed = ((it[:, 1] - it[:, 0]).T / widths for it in (pairs, space.position(pairs)))
    whole = by_run[np.isfinite(by_run).all(axis=(1, 2))]
    return Jacobian(whole, moved, placed, failed, len(points) * len(seeds))
