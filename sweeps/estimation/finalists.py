"""The estimate and the other local minima, scored again on fresh seeds.

A search's least loss flatters, since it was chosen as the least.
"""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.kernels.model import Summarised
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.loss import Loss
from abmfit.sweeps.estimation.moments import Draws
from abmfit.sweeps.simulation import Spread

FAR = 0.25
"""Another minimum differs from the estimate by this share of some parameter's range."""
MOST_OTHERS = 3
LEAST_RUNS = 30
"""At the estimate, where each run also serves as a simulated data set."""


@dataclass(frozen=True)
class Finalists:
    """A line for each, with the estimate first."""

    points: Floats
    fresh_loss: Floats
    noise_of_gap: Floats
    """The standard error of each one's difference in loss from the estimate."""


@dataclass(frozen=True)
class Rescored:
    numbers: Integers
    """The finalists' places in the search."""
    finalists: Finalists
    simulations: list[int]
    simulated: Floats
    """The estimate's moments."""
    draws: Draws
    """The estimate's runs, with the failures of all finalists."""


def rescore(spread: Spread, fitted: Fitted, seed: int) -> Rescored:
    objective, chosen = fitted.objective, _far_apart(fitted)
    loss, moments, runs = objective.loss, objective.moments, objective.runs
    points = fitted.last.points[chosen]
    seeds = run_seeds(derive(seed, "fresh runs"), max(runs, LEAST_RUNS))
    replicated = moments.measure.replicate(spread, points[:1], seeds)
    replicated += moments.measure.replicate(spread, points[1:], seeds[:runs]) if chosen[1:] else []
    failed = []
    for number, point, own in zip(chosen, points, replicated, strict=True):
        failed += moments.failed_runs(point, own, seeds, number)
    alike = [Summarised(own.values[:runs], {}) for own in replicated]
    simulated, distances = np.array(list(map(loss.aggregate, alike))), loss.of_runs(alike)
    draws = Draws(moments.take(replicated[0].values), failed)
    noise = _noise(loss, simulated, draws.complete, distances[0])
    finalists = Finalists(points, distances + objective.penalty(points), noise)
    counts = [len(own.values) for own in replicated]
    return Rescored(np.array(chosen), finalists, counts, simulated[0], draws)


def _far_apart(fitted: Fitted) -> list[int]:
    """The best point, then the best points that are far from all chosen before them."""
    space = fitted.objective.measure.space
    positions = space.position(fitted.last.points)
    reach = np.array([FAR if column.choices is None else 1e-9 for column in space.columns])
    chosen, remaining = list[int](), fitted.last.losses.copy()
    while len(chosen) <= MOST_OTHERS and np.isfinite(remaining.min()):
        chosen.append(int(remaining.argmin()))
        remaining[(abs(positions - positions[chosen[-1]]) < reach).all(axis=1)] = np.inf
    return chosen


def _noise(loss: Loss, simulated: Floats, pseudo: Floats, least: float) -> Floats:
    """How much each finalist's gap to the estimate varies from one data set to the next."""
    if loss.options.is_likelihood:  # a gap of 2 in log likelihood is about two standard errors
        return np.ones(len(simulated))
    if len(pseudo) < 2 or not np.isfinite(least):
        return np.full(len(simulated), np.nan)
    at_best = loss.distance(simulated[0], pseudo)
    with np.errstate(invalid="ignore"):
        spread = np.array([np.std(loss.distance(it, pseudo) - at_best, ddof=1) for it in simulated])
    # Data that stray further from the model than its own runs do are taken to vary more, too.
    typical = at_best.mean()
    return np.asarray(spread * (np.sqrt(least / typical) if least > typical > 0 else 1.0))
