"""What rejection and sequential ABC share: one run a draw, a scaled distance, and the adjustment."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.cluster import Crash
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import run_seeds
from abmfit.storage.results import Part, Tables
from abmfit.sweeps.designs import Design
from abmfit.sweeps.estimation import Objective
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.replications import NUMBERS_IN_A_PART
from abmfit.sweeps.simulation.rows import Runs, run_tables, summary_values
from abmfit.sweeps.space import Space
from abmfit.sweeps.work import Work

MAD_TO_STD = 1.4826


@dataclass(frozen=True, eq=False)
class _Draws:
    design: Design
    first: int
    seed: int

    def runs(self, items: range) -> Runs:
        numbers = self.first + np.arange(items.start, items.stop)
        return Runs(
            numbers,
            np.zeros_like(numbers),
            run_seeds(self.seed, numbers),
            self.design.points(items),
        )


def _simulate(draws: _Draws, measure: Measure, items: range) -> Tables:
    runs = draws.runs(items)
    return run_tables(measure, runs, measure.runs(runs.values, runs.seed))


def simulate_draws(
    work: Work, measure: Measure, design: Design, seed: int, stage: str,
    *, first: int = 0, parts: int = 1, label: str | None = None,
) -> Iterator[pa.Table]:  # fmt: skip
    """Parts of `runs`, in order. Each draw has its own seed, and the lanes hold different draws."""
    draws = _Draws(design, first, seed)

    def crashed(item: int, crash: Crash) -> Tables:
        return run_tables(measure, draws.runs(range(item, item + 1)), measure.crashed(crash))

    per_part = max(1, min(math.ceil(design.size / parts), NUMBERS_IN_A_PART // (8 + measure.slots)))
    part, job = Part("runs", stage, f"from-{first:012d}"), partial(_simulate, draws)
    stored = work.each(
        part, job, measure, design.size, label=label, per_part=per_part, if_crashed=crashed
    )
    return (tables["runs"] for tables in stored)


class Distance:
    """Euclidean, with each moment in units of its spread over draws from the prior."""

    def __init__(self, objective: Objective, from_prior: pa.Table) -> None:
        self._objective = objective
        values = self._moments(from_prior)
        values = values[np.isfinite(values).all(axis=1)]
        if not len(values):
            raise RunError("No draw from the prior gave every summary. See the table failures.")
        robust = MAD_TO_STD * np.median(abs(values - np.median(values, axis=0)), axis=0)
        spreads = np.where(robust > 0, robust, values.std(axis=0))
        self._scales = np.sqrt(objective.weights) / np.where(spreads > 0, spreads, 1.0)

    def _moments(self, runs: pa.Table) -> Floats:
        return summary_values(self._objective.measure, runs).take(self._objective.moments, axis=1)

    def gaps(self, runs: pa.Table) -> Floats:
        return (self._moments(runs) - self._objective.observed) * self._scales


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
            moved[:, place] = (np.exp(values) if column.log else values).clip(
                column.low, column.high
            )
    return space.decode(space.encode(moved)), weights / weights.sum()
