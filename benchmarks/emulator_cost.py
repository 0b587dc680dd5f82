"""The emulator's own time

The MA(9) of [the accuracy page](accuracy.md), with ten parameters and 13 moments. The time is all that a fit
computes, from the first wave to the intervals, on one core and without the model's runs or any storage.
"""

import time

import numpy as np
from hard_problems import PROBLEMS
from threadpoolctl import threadpool_limits
from timing import figure, print_table, spread

from abmfit.analyses.fit.run import Fit
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup
from abmfit.sweeps.emulation.fit import Made, emulate

BUDGETS, ROUNDS = (1000, 10_000, 100_000), 3


def seconds(objective, seed, budget):
    in_model = []

    def simulate(_, runs):
        began = time.process_time()
        values = objective.moments.take(objective.measure.runs(runs.values, runs.seed).values)
        in_model.append(time.process_time() - began)
        return Made(runs.values, runs.seed, values)

    began = time.process_time()
    waves = len(emulate(objective, seed, budget, simulate).made)
    return time.process_time() - began - sum(in_model), waves


if __name__ == "__main__":
    problem = PROBLEMS["moving_average"]
    fit = Fit(Setup(Fit.complete(read_study(None, problem.keys | problem.data(0)))))
    aimed = fit.estimator.objective(fit.observed, 0)
    with threadpool_limits(1):
        seconds(aimed, 0, 200)
        found = np.array([[seconds(aimed, turn, it) for it in BUDGETS] for turn in range(ROUNDS)])
    times = found[..., 0].T
    rows = [
        [f"{budget:,}", figure(waves), spread(own, " s"), spread(own / times[0], "×")]
        for budget, waves, own in zip(BUDGETS, found[0, :, 1], times, strict=True)
    ]
    print_table(["Runs", "Waves", "Time", "Over that of 1,000"], rows)
