"""How the moments move around a point, by central differences on common seeds."""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import run_seeds
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.simulation.failures import UNNUMBERED, FailedRun
from abmfit.sweeps.space import Space
from abmfit.sweeps.work import Work

STEP = 0.02
"""Of the range, each way. Agents make discrete choices, so a tiny step would measure only jumps."""


@dataclass(frozen=True)
class Slopes:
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
                widths.append(
                    np.ptp(space.encode(pair)[:, dimension]) or np.ptp(moved[:, dimension])
                )
                break
    return np.array(pairs).reshape(-1, 2, len(point)), np.array(widths)


def slopes_at(
    work: Work, objective: Objective, point: Floats, seed: int, runs: int
) -> Slopes | None:
    space, seeds = objective.measure.simulator.space, run_seeds(seed, runs)
    pairs, widths = _neighbours(space, point)
    if not len(pairs):
        return None
    points = pairs.reshape(-1, len(point))
    found = objective.measure.replicate(work, points, seeds)
    failed = [
        run
        for at, each in zip(points, found, strict=True)
        for run in objective.failed_runs(UNNUMBERED, at, each, seeds)
    ]
    values = np.array([each.values.take(objective.moments, axis=1) for each in found])
    by_run = (values[1::2] - values[::2]).transpose(1, 2, 0) / widths
    positions = space.position(pairs)
    return Slopes(
        by_run[np.isfinite(by_run).all(axis=(1, 2))],
        (pairs[:, 1] - pairs[:, 0]).T / widths,
        (positions[:, 1] - positions[:, 0]).T / widths,
        failed,
        len(points) * runs,
    )
