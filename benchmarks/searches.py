"""The searches, at equal numbers of points

Each search fits simulated data from three built-in models, by the squared distance between moments:
an autoregression (3 parameters), Bass diffusion (2) and Brock and Hommes' market (4). Each model has
five data sets, and on each of them all searches see the same runs. Searches keep their default
settings, so one may stop before its budget is spent. `least_squares` gives most of its points fewer runs.

A fit's score is its loss divided by the least that any search found for that data set at any budget,
so 1 is the best known. A cell is the median score over the data sets. "Within 10%" counts the fits
that score 1.1 or less. The last column is the search's own processor time for each point, without the
model's. `tpe` and `cmaes` are left out at 1,000 points, where they would take most of the time.
"""

import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
from timing import figure, print_table

from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import derive
from abmfit.kernels.summaries.names import parse
from abmfit.sweeps.estimation import Estimator
from abmfit.sweeps.estimation.evaluator import Evaluator
from abmfit.sweeps.estimation.options import FitOptions
from abmfit.sweeps.search import BudgetedSearch, SearchOptions
from abmfit.sweeps.search.methods import LEAST_SQUARES, METHODS
from abmfit.sweeps.simulation import Simulator
from abmfit.sweeps.space import Parameter, Space

BUDGETS, SEEDS, SLOW = (50, 200, 1000), range(5), ("tpe", "cmaes")
MOMENTS = ["mean", "std", *(f"autocorrelation({lag})" for lag in (1, 2, 3, 5))]
# For each model: its output, summaries, periods, runs, settings, and each parameter's bounds and truth.
PROBLEMS = {
    "bass": (
        "share",
        ["path"],
        25,
        4,
        {"agents": 200, "network": "complete"},
        {"p": (0, 0.2, 0.03), "q": (0, 0.8, 0.4)},
    ),
    "ar1": (
        "value",
        MOMENTS,
        200,
        16,
        {},
        {"rho": (0, 0.99, 0.7), "mean": (-2, 2, 0.5), "sigma": (0.1, 3, 1)},
    ),
    "brock_hommes": (
        "price",
        MOMENTS,
        200,
        16,
        {},
        {"g2": (0, 1, 0.9), "b2": (0, 1, 0.2), "g3": (0, 1, 0.9), "b3": (-1, 0, -0.2)},
    ),
}


def objectives(model):
    output, summaries, periods, runs, settings, ranges = PROBLEMS[model]
    space = Space({name: Parameter(low=low, high=high) for name, (low, high, _) in ranges.items()})
    named = tuple(each for text in summaries for each in parse(text))
    call = Call(space.columns, settings=settings)
    simulator = Simulator(built_in(model), space, call, named).reading([output])
    estimator = Estimator(simulator, runs, FitOptions(weights="identity"), SearchOptions())
    truth = np.array([value for *_, value in ranges.values()], float)
    for seed in SEEDS:
        data = simulator.pseudo_data(Layout.of_length(periods), truth, derive(seed, "data"))
        yield seed, estimator, data


class Timed(Evaluator):
    in_model = 0.0

    def simulate(self, *arguments):
        began, found = time.process_time(), super().simulate(*arguments)
        self.in_model += time.process_time() - began
        return found


def fit(estimator, data, method, budget, seed):
    """The least loss, and the search's own seconds for each point."""
    options = SearchOptions(method=method, evaluations=budget)
    if method == LEAST_SQUARES:
        began, timed = time.process_time(), Timed()
        found = replace(estimator, search=options).fit(data, seed, timed)
        return found.loss, (time.process_time() - began - timed.in_model) / found.evaluations
    objective = estimator.objective(data, seed)
    search = BudgetedSearch(objective.measure.space, options, seed)
    began, in_model = time.process_time(), 0.0
    while (points := search.ask()) is not None:
        asked = time.process_time()
        losses = objective.score(points).losses
        in_model += time.process_time() - asked
        search.tell(losses)
    return search.losses.min(), (time.process_time() - began - in_model) / len(search.losses)


def main():
    entries = [
        (budget, method)
        for budget in BUDGETS
        for method in (LEAST_SQUARES, *METHODS)
        if budget < max(BUDGETS) or method not in SLOW
    ]
    scores, costs = defaultdict(list), defaultdict(list)
    for model in PROBLEMS:
        for seed, estimator, data in objectives(model):
            fits = {
                (budget, method): fit(estimator, data, method, budget, seed)
                for budget, method in entries
            }
            least = min(loss for loss, _ in fits.values())
            for entry, (loss, cost) in fits.items():
                scores[entry].append(loss / least)
                costs[entry].append(cost)
    rows = [
        [
            f"{budget:,}",
            f"`{method}`",
            *map(figure, np.median(np.reshape(own, (len(PROBLEMS), -1)), axis=1)),
            f"{sum(score <= 1.1 for score in own)} of {len(own)}",
            figure(1e6 * np.median(costs[budget, method])),
        ]
        for (budget, method), own in scores.items()
    ]
    models = [f"`{model}`" for model in PROBLEMS]
    print_table(["Points", "Search", *models, "Within 10%", "µs a point"], rows)


if __name__ == "__main__":
    main()
