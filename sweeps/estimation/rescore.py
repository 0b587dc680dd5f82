"""The winner and its rivals on fresh seeds. A search's least loss flatters, since it was chosen."""

import numpy as np
import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.kernels.model import Summarised
from abmfit.kernels.seeds import derive, run_seeds
from abmfit.storage.results import Tables
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.simulation.failures import failures_table
from abmfit.sweeps.work import Work

FAR = 0.25
"""A rival differs from the winner by this share of some parameter's range."""
MOST_RIVALS = 3
LEAST_RUNS = 30
"""At the winner, where each run also serves as a simulated data set."""


def rescore(work: Work, fitted: Fitted, seed: int, block_names: tuple[str, ...]) -> Tables:
    """The `finalists`, with the winner first, and the winner's `moments` beside the data's."""
    objective = fitted.objective
    measure, runs = objective.measure, objective.runs
    space, chosen = measure.simulator.space, _finalists(fitted)
    points = fitted.points[chosen]
    seeds = run_seeds(derive(seed, "fresh runs"), max(runs, LEAST_RUNS))

    replicated = measure.replicate(work, points[:1], seeds)
    replicated += measure.replicate(work, points[1:], seeds[:runs]) if len(points) > 1 else []
    failed = [
        run
        for number, point, own in zip(chosen, points, replicated, strict=True)
        for run in objective.failed_runs(number, point, own, seeds)
    ]
    alike = [Summarised(own.values[:runs], {}) for own in replicated]
    simulated, distances = (
        np.array(list(map(objective.aggregate, alike))),
        objective.losses_of(alike),
    )
    losses = distances + objective.penalty(points)
    pseudo = replicated[0].values.take(objective.moments, axis=1)
    pseudo = pseudo[np.isfinite(pseudo).all(axis=1)]
    finalists = {
        "point": chosen,
        **space.to_arrow(points),
        "loss": fitted.losses[chosen],
        "fresh_loss": pa.array(losses, mask=~np.isfinite(losses)),
        "noise_of_gap": pa.array(
            _noise(objective, simulated, pseudo, distances[0]), from_pandas=True
        ),
        "simulations": [len(own.values) for own in replicated],
    }
    return {
        "finalists": pa.table(finalists),
        "moments": _moments(objective, simulated[0], pseudo, block_names),
        "failures": failures_table(space, failed, 0),
    }


def _finalists(fitted: Fitted) -> list[int]:
    """The winner, then the best points that are far from all chosen before them."""
    space, losses = fitted.objective.measure.simulator.space, fitted.losses
    positions = space.position(fitted.points)
    reach = np.array([FAR if column.choices is None else 1e-9 for column in space.columns])
    chosen, remaining = list[int](), losses.copy()
    while len(chosen) <= MOST_RIVALS and np.isfinite(remaining.min()):
        chosen.append(int(remaining.argmin()))
        remaining[(abs(positions - positions[chosen[-1]]) < reach).all(axis=1)] = np.inf
    return chosen


def _noise(objective: Objective, simulated: Floats, pseudo: Floats, loss: float) -> Floats:
    """How much each finalist's gap to the winner varies from one data set to the next."""
    if objective.options.is_likelihood:  # a gap of 2 in log likelihood is about two standard errors
        return np.ones(len(simulated))
    if len(pseudo) < 2 or not np.isfinite(loss):
        return np.full(len(simulated), np.nan)
    at_winner = objective.distance(simulated[0], pseudo)
    with np.errstate(invalid="ignore"):
        spread = np.array(
            [np.std(objective.distance(own, pseudo) - at_winner, ddof=1) for own in simulated]
        )
    # Data that stray further from the model than its own runs do are taken to vary more, too.
    typical = at_winner.mean()
    return np.asarray(spread * (np.sqrt(loss / typical) if loss > typical > 0 else 1.0))


def _moments(
    objective: Objective, simulated: Floats, pseudo: Floats, block_names: tuple[str, ...]
) -> pa.Table:
    measure, slots = objective.measure, objective.moments
    block, period = measure.block_of[slots], measure.period_of[slots]
    band = (
        np.quantile(pseudo, [0.025, 0.975], axis=0)
        if len(pseudo)
        else np.full((2, len(slots)), np.nan)
    )
    names = pa.array(block_names or [None] * len(measure.layout.lengths), pa.string())
    return pa.table(
        {
            "summary": pa.array(measure.names).take(measure.summary_of[slots]),
            "block": names.take(pa.array(block, mask=block < 0)),
            "period": pa.array(period + 1, mask=period < 0),
            "weight": objective.weights,
            "observed": objective.observed,
            "simulated": simulated,
            "low": band[0],
            "high": band[1],
        }
    )
