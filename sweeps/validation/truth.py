"""What each fit of simulated data is asked afterwards, since its truth is known."""

import pyarrow as pa

from abmfit.kernels.layout import Floats
from abmfit.storage.results import Tables
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.observed import Observed
from abmfit.sweeps.inference import asymptotics
from abmfit.sweeps.work import Work

FOUND = 0.01
"""A point within this share of each range from the truth has found it."""


def against_the_truth(
    truth: Floats, work: Work, fitted: Fitted, observed: Observed, seed: int, fit: int
) -> Tables:
    """A search that ends above the truth's own loss has certainly missed the minimum."""
    objective = fitted.objective
    runs = objective.scored.replicate(work, truth[None], objective.seeds)
    at_truth = objective.score_runs(truth[None], runs, 0).losses[0]
    row = {
        "fit": [fit],
        "loss": [fitted.loss],
        "loss_at_truth": [at_truth],
        "simulations": [len(objective.seeds)],
    }
    more = (
        asymptotics.asymptotics(work, fitted, observed, seed, fit)
        if asymptotics.applies(objective)
        else {}
    )
    return {"truth_losses": pa.table(row), **more}


def when_found(truth: Floats, _: Work, fitted: Fitted, __: Observed, ___: int, fit: int) -> Tables:
    space = fitted.objective.measure.simulator.space
    near = (abs(space.position(fitted.points) - space.position(truth)) <= FOUND).all(axis=1)
    there = near | (fitted.losses == 0)
    found = there[fitted.losses.argmin()]
    return {
        "findings": pa.table(
            {
                "fit": [fit],
                "found_after": pa.array([there.argmax() + 1 if found else None], pa.int64()),
            }
        )
    }
